"""One round's weights, in the two YAML layouts that Techtile's clients load."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cophase.records.round import Round
from cophase.wording import listing
from protocol.errors import InputError

log = logging.getLogger("cophase")
_FULL_AMPLITUDE = 0.8  # of the DAC's full scale. Their clients send this whatever a file says.
_ROUNDING = 1e-6


def write_weights(chosen: Round, path: Path, keep_amplitudes: bool = False) -> None:
    """Each tile's two channels. `keep_amplitudes` is for a client that obeys `ampl`."""
    tiles = _settings(chosen) if keep_amplitudes else _at_full_amplitude(chosen)
    channels = {
        name: [
            {"ch": 0, "ampl": 0.0, "phase": 0.0},
            {"ch": 1, "ampl": round(_FULL_AMPLITUDE * share, 15), "phase": degrees},
        ]
        for name, (share, degrees) in tiles.items()
    }
    _write(channels, path)


def write_phases(chosen: Round, path: Path) -> None:
    """Lines such as `A05: 12.5`, in degrees."""
    _write({name: degrees for name, (_, degrees) in _at_full_amplitude(chosen).items()}, path)


def _settings(chosen: Round) -> dict[str, tuple[float, float]]:
    """By name: the amplitude as a share of the antenna's largest, and the phase in degrees."""
    weights = chosen.applied_weights
    if weights.shape[1] > 1:
        raise InputError(
            f"round {chosen.number} has {weights.shape[1]} beams, but Techtile's weight file "
            "holds one"
        )
    limits = np.where(chosen.power_limits > 0, chosen.power_limits, 1)
    shares = np.abs(weights[:, 0]) / np.sqrt(limits)
    phases = np.degrees(np.angle(weights[:, 0] + 0.0))
    settings = zip(shares.tolist(), phases.tolist(), strict=True)
    return dict(sorted(zip(chosen.antennas, settings, strict=True)))


def _at_full_amplitude(chosen: Round) -> dict[str, tuple[float, float]]:
    """`_settings` without the silent tiles: a client stays off only if the file lacks its name."""
    tiles = _settings(chosen)
    if low := [name for name, (share, _) in tiles.items() if 0 < share < 1 - _ROUNDING]:
        raise InputError(
            f"round {chosen.number} turns down {listing(low, len(low), 3)}, but Techtile's clients "
            "ignore amplitudes; run with --phase-only, or pass --keep-amplitudes for a client "
            "that obeys them"
        )
    if silent := [name for name, (share, _) in tiles.items() if not share]:
        names = listing(silent, len(silent), 3)
        log.warning("The file leaves out %s, which sent nothing in round %d", names, chosen.number)
    return {name: (share, degrees) for name, (share, degrees) in tiles.items() if share}


def _write(tiles: Mapping[str, object], path: Path) -> None:
    import yaml

    path.write_text(yaml.safe_dump(tiles, sort_keys=False), encoding="utf-8")
