"""Which two columns or variables are the halves of the same complex numbers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from cophase.channel_files.vocabulary import DECIBELS, Half, Part, Unit, words
from cophase.wording import excerpt, listing
from protocol.errors import InputError

PARTNERS = {
    Part.REAL: Part.IMAGINARY,
    Part.IMAGINARY: Part.REAL,
    Part.AMPLITUDE: Part.PHASE,
    Part.PHASE: Part.AMPLITUDE,
}
# These say what kind of level a name stands for, and not whose it is.
_KIND_WORDS = {"path", "channel", "received", "receive", "rx", "insertion", "log", "signal"}
# Levels that are logged beside a channel, and are not its amplitude.
_OTHER_LEVELS = {"snr", "sinr", "noise", "evm", "lna", "vga", "agc", "setting", "return", "packet"}


@dataclass(frozen=True)
class Pair:
    """The positions of a real and an imaginary part, or of an amplitude and a phase."""

    stem: str
    first: int
    second: int
    is_polar: bool
    units: tuple[Unit | None, Unit | None]
    is_certain: bool
    is_loose: bool = False
    """The names do not plainly belong together, so any other channel in the file comes first."""
    is_loss: bool = False
    lacks_decibels: bool = False
    """The amplitude is a power, a loss or the like, whose scale is unknown without dB."""
    rivals: tuple[int, ...] = ()
    """Halves with an equal claim, between which the user must choose."""
    passed_over: tuple[int, ...] = ()
    """Halves with a weaker claim."""


def find_pairs(
    halves: Sequence[Half | None],
    preferred: Collection[int] = (),
    shapes: Sequence[object] | None = None,
) -> tuple[list[Pair], dict[int, Half]]:
    """The pairs in file order, and the halves that certainly lack a partner.

    The `preferred` halves win over their rivals. An amplitude that has the same entry in `shapes`
    as the phase wins over one that has not.
    """
    known = {index: half for index, half in enumerate(halves) if half}
    groups = _groups(known)
    spare: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for group in groups:
        for index in group[Part.AMPLITUDE] if not group[Part.PHASE] else ():
            if index in preferred or not _is_other_level(known[index]):
                spare[_owner(known[index])].append(index)
    pairs, alone = [], []
    for group in groups:
        own, phases = group[Part.AMPLITUDE], group[Part.PHASE]
        if group[Part.REAL] and group[Part.IMAGINARY]:
            pairs.append(_cartesian(group, known, preferred))
            continue
        amplitudes = own + _borrowed(spare, known[phases[0]]) if phases else []
        if shapes and amplitudes:
            fitting = [index for index in amplitudes if shapes[index] == shapes[phases[0]]]
            amplitudes = fitting or own
        if amplitudes:
            pairs.append(_polar(amplitudes, own, phases, known, preferred))
        else:
            alone += [index for indices in group.values() for index in indices]
    used = {index for pair in pairs for index in (pair.first, *pair.rivals, *pair.passed_over)}
    return pairs, {i: known[i] for i in sorted(alone) if known[i].is_certain and i not in used}


def _groups(known: Mapping[int, Half]) -> list[dict[Part, list[int]]]:
    groups: dict[tuple[object, ...], dict[Part, list[int]]] = {}
    repeats: Counter[Half] = Counter()
    for index, half in known.items():
        # A repeated name starts a new group, so that re, im, re, im is two pairs.
        key = (*words(half.stem), repeats[half])
        groups.setdefault(key, defaultdict(list))[half.part].append(index)
        repeats[half] += 1
    return list(groups.values())


def _is_other_level(half: Half) -> bool:
    stem = set(words(half.stem))
    is_transmitted = stem in ({"tx"}, {"transmit"}) and not half.is_certain
    is_radio_gain = half.word == "gain" and stem in ({"rx"}, {"antenna"})
    return bool(stem & _OTHER_LEVELS) or is_transmitted or is_radio_gain


def _is_vague(half: Half) -> bool:
    """With no unit, these words are used for many things."""
    return half.unit is None and half.word in ("level", "power", "pwr", "loss")


def _owner(half: Half) -> tuple[str, ...]:
    """Whose half it is: P1 for both `path_gain_P1` and `phase_P1`."""
    return tuple(word for word in words(half.stem) if word not in {*_KIND_WORDS, half.word})


def _borrowed(spare: dict[tuple[str, ...], list[int]], phase: Half) -> list[int]:
    """Take the amplitudes with no phase of their own that this one could belong to."""
    if phase.stem:
        return spare.pop(_owner(phase), [])
    every = sorted(index for indices in spare.values() for index in indices)
    spare.clear()
    return every


def _cartesian(
    group: Mapping[Part, list[int]], known: Mapping[int, Half], preferred: Collection[int]
) -> Pair:
    first, second = (
        max(group[part], key=lambda index: (index in preferred, known[index].is_certain))
        for part in (Part.REAL, Part.IMAGINARY)
    )
    both = group[Part.REAL] + group[Part.IMAGINARY]
    others = [index for index in both if index not in (first, second) and known[index].is_certain]
    return Pair(
        stem=known[first].stem,
        first=first,
        second=second,
        is_polar=False,
        units=(known[first].unit, known[second].unit),
        is_certain=known[first].is_certain or known[second].is_certain,
        passed_over=() if first in preferred else tuple(others),
    )


def _polar(
    amplitudes: list[int],
    own: list[int],
    phases: list[int],
    known: Mapping[int, Half],
    preferred: Collection[int],
) -> Pair:
    amplitudes = [index for index in amplitudes if index in preferred] or amplitudes
    others = amplitudes
    amplitudes = [index for index in amplitudes if not _is_vague(known[index])] or amplitudes
    phases = [index for index in phases if index in preferred] or phases
    owned = set(own)
    sure_amplitudes = [i for i in amplitudes if known[i].is_certain and i in owned]
    # Ray tracers write a direction called phi beside the phase.
    sure_phases = sorted(
        (i for i in phases if known[i].is_certain), key=lambda i: known[i].word in ("phi", "φ")
    )
    first, second = (sure_amplitudes or amplitudes)[0], (sure_phases or phases)[0]
    rivals = [
        tuple(indices)
        for indices, sure in ((amplitudes, sure_amplitudes), (phases, sure_phases))
        if len(indices) > 1 and not sure
    ]
    amplitude, phase = known[first], known[second]
    is_borrowed = first not in own
    needs_decibels = amplitude.is_level or (is_borrowed and not amplitude.is_certain)
    lacks_decibels = needs_decibels and amplitude.unit not in DECIBELS
    return Pair(
        stem=phase.stem if is_borrowed else amplitude.stem,
        first=first,
        second=second,
        is_polar=True,
        units=(amplitude.unit, phase.unit),
        is_certain=amplitude.is_certain or phase.is_certain,
        is_loose=is_borrowed or lacks_decibels,
        is_loss=amplitude.is_loss,
        lacks_decibels=lacks_decibels,
        rivals=rivals[0] if rivals else (),
        passed_over=tuple(i for i in others + phases if i not in (first, second)),
    )


def named_halves(wanted: str | None, names: Sequence[str]) -> set[int]:
    """The positions that --variable names: `rssi_dBm`, `rssi` for each receiver's, or `a,b`."""
    if wanted is None:
        return set()
    found: set[int] = set()
    spelled = [words(name) for name in names]
    for part in [wanted] if words(wanted) in spelled else wanted.split(",")[:2]:
        if asked := words(part):
            exact = {index for index, name in enumerate(spelled) if name == asked}
            found |= exact or {i for i, name in enumerate(spelled) if set(asked) <= set(name)}
    return found


def pair_doubts(pairs: Sequence[Pair], names: Sequence[str]) -> list[str]:
    """A warning of halves that were passed over. Raises InputError if a pair has rivals."""
    for pair in pairs:
        if pair.rivals:
            choices = [choice_name(index, pair, len(pairs), names) for index in pair.rivals]
            part = Part.AMPLITUDE if pair.first in pair.rivals else Part.PHASE
            raise InputError(
                f"the {part} could be any of {listing(choices, len(choices))}; "
                "choose with --variable"
            )
    return [
        f"{excerpt(names[pair.first])} and {excerpt(names[pair.second])} were read, and not "
        f"{listing((names[index] for index in pair.passed_over), len(pair.passed_over))}; "
        "--variable chooses"
        for pair in pairs
        if pair.passed_over
    ][:1]


def choice_name(index: int, pair: Pair, pair_count: int, names: Sequence[str]) -> str:
    """What --variable calls a half. Of several pairs, it must stand for that half of each."""
    if pair_count == 1:
        return names[index]
    return "_".join(word for word in words(names[index]) if word not in words(pair.stem))


def refuse_lone_half(name: str, half: Half | None, *, is_asked_for: bool) -> None:
    """Raise InputError if the name of real numbers says that they are half of a channel.

    Real parts and linear amplitudes can be asked for, as a channel whose phases are 0 or π.
    """
    if half is None or (half.part in (Part.REAL, Part.IMAGINARY) and not half.is_certain):
        return
    is_linear = half.part != Part.PHASE and not half.is_level and half.unit not in DECIBELS
    if not (is_asked_for and is_linear):
        raise InputError(
            f"{name} has no {PARTNERS[half.part]} beside it, so this is not a channel, "
            "which needs both"
        )
