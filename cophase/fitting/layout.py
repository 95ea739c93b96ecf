"""Which columns of a log hold phases, amplitudes and readings, judged by their names."""

from collections import Counter, defaultdict

from cophase.channel_files.vocabulary import Part, Role, family, half_of, role_of, words
from cophase.equipment_files.power_units import has_power_unit
from cophase.wording import listing
from protocol.errors import InputError

SWITCH_WORDS = {"on", "en", "enable", "enabled"}
_READING_WORDS = {"power", "pwr", "rss", "rssi", "reading", "level", "rx", "db"}
# Columns with these words may be in degrees or dBm too, but are no phases or readings.
_OTHER_WORDS = {"temp", "temperature", "noise", "floor", "std", "supply", "psu", "generator"}
_OTHER_WORDS |= {"azimuth", "elevation", "steer", "turntable", "positioner", "heading"}
_RECEIVER_WORDS = {"r", "meter", "sensor", "probe", "tag", "rss", "rssi", "reading"}
_REFERENCE_WORDS = {"ref", "reference"}
_EXAMPLE = "as in ant1_deg, ant2_deg, power_dbm"


class Layout:
    """Columns by their index. `amplitudes` also gives the antenna that each belongs to.

    With `has_reading_unit`, a reading's name needs no unit even if other columns have one.
    """

    def __init__(self, header: list[str] | None, has_reading_unit: bool = False) -> None:
        if not header:
            raise InputError(f"a log needs a header that names its columns, {_EXAMPLE}")
        free = {i: name for i, name in enumerate(header) if not has_word(name, _OTHER_WORDS)}
        self.header, self.phases = header, _phase_columns(free)
        self.antennas = [_antenna_name(free.pop(index)) for index in self.phases]
        owners = {i: each for i in free if (each := self._owner(free[i])) is not None}
        self.amplitudes = {i: owners[i] for i in owners if _is_amplitude(free[i])}
        rest = [i for i in free if i not in self.amplitudes and not _is_transmitter(free[i])]
        with_unit = [i for i in rest if has_power_unit(free[i])]
        named = [i for i in rest if has_word(free[i], _READING_WORDS) and not _is_phase(free[i])]
        found = sorted({*with_unit, *named}) if has_reading_unit else with_unit or named
        sent = self._powers_sent(found, owners)
        self.readings = [index for index in found if index not in sent]
        if not self.readings:
            raise InputError(f"found no column of readings; name it {_EXAMPLE}")
        used = {*self.phases, *self.amplitudes, *self.readings}
        self.others = [index for index, name in enumerate(header) if name and index not in used]
        unknown = [header[index] for index in owners if index not in used]
        if len(unknown) >= len(self.antennas):
            names = listing(unknown, len(unknown), 2)
            raise InputError(
                f"name the columns {names} as in ant1_amp, ant1_on or rx1_dbm, or remove them"
            )

    def _powers_sent(self, powers: list[int], owners: dict[int, int]) -> list[int]:
        """Those of a family such as P1, P2, …, with one for each antenna, beside other powers."""
        families = defaultdict(list)
        for index in powers:
            families[family(self.header[index])].append(index)
        for name, members in families.items():
            is_for_each = len(members) == len(self.antennas) and set(members) <= set(owners)
            if is_for_each and members != powers and not _is_receiver(name):
                return members
        return []

    def _owner(self, name: str) -> int | None:
        """amp_1 goes with phase_1 by its number, and left_on with left_deg by its name."""
        for key in (_numbers, _antenna_name):
            keys = list(map(key, self.antennas))
            if key(name) and keys.count(key(name)) == 1:
                return keys.index(key(name))
        return None


def has_word(name: str, wanted: set[str]) -> bool:
    return not wanted.isdisjoint(words(name))


def _phase_columns(names: dict[int, str]) -> list[int]:
    """Those that say so, or else the largest numbered family, such as ant1, ant2 and so on."""
    names = {i: name for i, name in names.items() if not has_word(name, {"rx", *SWITCH_WORDS})}
    marked = [i for i in names if _is_phase(names[i])]
    numbered = [i for i in names if _numbers(names[i]) and not has_power_unit(names[i])]
    if len(marked) > 1:
        # Beside ant1_deg and ant2_deg, a lone angle_deg or S21_deg is no antenna.
        kinds = {i: family(_antenna_name(names[i])) for i in marked if i in numbered}
        sizes = Counter(kinds.values())
        members = {index for index, kind in kinds.items() if sizes[kind] > 1}
        references = {index for index in marked if has_word(names[index], _REFERENCE_WORDS)}
        return sorted(members | references) if members else marked
    families = {index: family(names[index]) for index in numbered if not half_of(names[index])}
    for largest, size in Counter(families.values()).most_common(1):
        if size > 1:
            return [index for index in families if families[index] == largest]
    raise InputError(f"found no column of phases for each antenna; name them {_EXAMPLE}")


def _antenna_name(column: str) -> str:
    name = half.stem if (half := half_of(column)) else column
    if has_word(name, {"code", *SWITCH_WORDS}):
        name = "".join(word for word in words(name) if word not in {"code", *SWITCH_WORDS})
    return f"ant{name}" if name.isdigit() else name or column


def _numbers(name: str) -> list[int]:
    return [int(word) for word in words(name) if word.isdecimal()]


def _is_phase(name: str) -> bool:
    return bool((half := half_of(name)) and half.part == Part.PHASE)


def _is_receiver(name: str) -> bool:
    return has_word(name, _RECEIVER_WORDS) or Role.RECEIVER in map(role_of, words(name))


def _is_transmitter(name: str) -> bool:
    roles = set(map(role_of, words(name)))
    return Role.ANTENNA in roles and Role.RECEIVER not in roles


def _is_amplitude(name: str) -> bool:
    half = half_of(name)
    if has_power_unit(name) or has_word(name, {"rx", "code"}):
        return False
    is_setting = half and half.part == Part.AMPLITUDE and (half.is_certain or half.word == "gain")
    return bool(is_setting) or has_word(name, SWITCH_WORDS)
