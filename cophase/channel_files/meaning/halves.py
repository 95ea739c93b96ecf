"""Complex numbers that are stored in two halves, joined in their units.

The halves are the real and the imaginary part, or the amplitude and the phase.
"""

from collections.abc import Iterable

import numpy as np

from cophase.channel_files.meaning.pairing import Pair
from cophase.channel_files.stored import RawArray
from cophase.channel_files.vocabulary import DECIBELS, Unit, unit_of
from cophase.wording import excerpt
from protocol.arrays import ComplexArray
from protocol.errors import InputError

# Unwrapped radians pass 2π all the time, but seldom two whole turns.
_LARGEST_USUAL_RADIANS = 4 * np.pi


def from_parts(real: RawArray, imaginary: RawArray) -> ComplexArray:
    # real + 1j * imaginary would turn an infinity into NaN, which means "no data".
    values = np.empty(real.shape, np.complex128)
    values.real, values.imag = real, imaginary
    return values


class Joiner:
    """Joins pairs, and remembers the units that it used."""

    def __init__(self, *, degrees: bool) -> None:
        self._degrees = degrees
        self._forms: dict[str, None] = {}
        self._largest_unlabelled = 0.0
        self._negative_loss = self._constant_gain = ""

    def join(
        self, pair: Pair, first: RawArray, second: RawArray, names: tuple[str, str]
    ) -> ComplexArray:
        """The complex values of a pair's two halves. `names` are for error messages."""
        if np.iscomplexobj(first) or np.iscomplexobj(second):
            raise InputError(
                f"{excerpt(names[0])} and {excerpt(names[1])} must be real, "
                "but complex numbers are there"
            )
        if not pair.is_polar:
            self._forms["real and imaginary parts"] = None
            return from_parts(first, second)
        amplitude_unit, phase_unit = pair.units
        if pair.lacks_decibels:
            raise InputError(
                f"the scale of {excerpt(names[0])} is unknown; add 'dB' or 'dBm' to its name if "
                "that is its unit, or store the linear amplitude under the name 'amplitude'"
            )
        level = np.asarray(first, np.float64)
        if pair.is_loss:
            if (level < 0).any() and not (level > 0).any():
                self._negative_loss = names[0]
            amplitude, scale = 10 ** (-level / 20), "loss in dB"
        else:
            amplitude, scale = _linear(level, amplitude_unit, names[0])
            if amplitude_unit == Unit.DB and level.size > 1 and 0 < level.min() == level.max():
                self._constant_gain = names[0]
        phase = np.asarray(second, np.float64)
        if self._degrees and phase_unit == Unit.RADIANS:
            raise InputError(
                f"--degrees contradicts the file, which says that {excerpt(names[1])} is in radians"
            )
        in_degrees = self._degrees or phase_unit == Unit.DEGREES
        if not in_degrees and phase_unit != Unit.RADIANS:
            self._largest_unlabelled = np.fmax.reduce(
                np.abs(phase), axis=None, initial=self._largest_unlabelled
            )
        self._forms[f"{scale} and phase in {'degrees' if in_degrees else 'radians'}"] = None
        values = amplitude * np.exp(1j * (np.radians(phase) if in_degrees else phase))
        return np.where(np.isinf(amplitude) | np.isinf(phase), np.inf, values)

    @property
    def notes(self) -> list[str]:
        return list(self._forms)

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self._largest_unlabelled > _LARGEST_USUAL_RADIANS:
            warnings.append(
                "phases have no unit and were read as radians, but they reach "
                f"{self._largest_unlabelled:.4g} and look like degrees; if they are, pass --degrees"
            )
        if self._negative_loss:
            warnings.append(
                f"{excerpt(self._negative_loss)} was read as a loss, but it is negative, which "
                "makes gains above 1; if it holds gains, call it 'gain (dB)'"
            )
        if self._constant_gain:
            warnings.append(
                f"{excerpt(self._constant_gain)} was read as the amplitude, but it is above 0 dB "
                "and the same everywhere, as a radio's setting is"
            )
        return warnings


def unit_doubts(texts: Iterable[str], notes: list[str]) -> list[str]:
    """Warn if texts beside the halves name a unit that, by a Joiner's notes, was not used."""
    units, forms = set(map(unit_of, texts)), " ".join(notes)
    warnings = []
    if Unit.DEGREES in units and "phase in radians" in forms:
        warnings.append("phases were read as radians, but the file mentions degrees; see --degrees")
    if units & set(DECIBELS) and "linear amplitude" in forms:
        warnings.append(
            "amplitudes were read as linear, but the file mentions decibels; if they are in dB, "
            "add that to their name"
        )
    return warnings


def _linear(amplitude: RawArray, unit: Unit | None, name: str) -> tuple[RawArray, str]:
    if unit == Unit.DB:
        return 10 ** (amplitude / 20), "amplitude in dB"
    if unit == Unit.DBM:
        return 10 ** ((amplitude - 30) / 20), "amplitude in dBm (30 dBm is a gain of 1)"
    if unit is None and (amplitude < 0).any():
        raise InputError(
            f"the amplitude {excerpt(name)} has negative values; add 'dB' or 'linear' to its name"
        )
    return amplitude, "linear amplitude"
