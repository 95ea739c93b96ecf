"""The options for S-parameters, which mean the same for a Touchstone file and for a table."""

from collections.abc import Collection

import numpy as np

from cophase.channel_files.options import Options
from protocol.arrays import FloatArray
from protocol.errors import InputError


def chosen_ports(
    options: Options, ports: Collection[int], frequencies: FloatArray, legend: str = ""
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The antennas' and the receivers' ports. `legend` says which port is which, for messages."""
    inventory = options.inventory
    inventory.add([("S-parameters", f"{len(ports)} ports{legend}")])
    inventory.offer("--antenna-ports LIST", "the ports that transmit")
    inventory.offer("--receiver-ports LIST", "the ports that receive")
    if len(frequencies) > 1:
        inventory.offer("--frequency-hz NUMBER", f"one of {_span(frequencies)}")
    antennas, receivers = options.antenna_ports, options.receiver_ports
    if antennas is None or receivers is None:
        advice = ""
        if len(frequencies) > 1:
            advice = f", and choose --frequency-hz from {_span(frequencies)}"
        raise InputError(
            f"say which of the {len(ports)} ports{legend} are which with --antenna-ports and "
            f"--receiver-ports, each a list of numbers or ranges{advice}"
        )
    for flag, chosen in (("--antenna-ports", antennas), ("--receiver-ports", receivers)):
        if absent := [port for port in chosen if port not in ports]:
            raise InputError(
                f"{flag} names port {max(absent)}, but the file has {len(ports)} ports, "
                f"from {min(ports)} to {max(ports)}"
            )
    if shared := set(antennas) & set(receivers):
        raise InputError(f"port {min(shared)} is in both --antenna-ports and --receiver-ports")
    return antennas, receivers


def _span(frequencies: FloatArray) -> str:
    if len(frequencies) == 1:
        return f"only {frequencies[0]:.12g} Hz"
    return (
        f"{len(frequencies)} frequencies "
        f"between {frequencies.min():.12g} and {frequencies.max():.12g} Hz"
    )


def frequency_point(frequencies: FloatArray, wanted: float | None) -> tuple[int, list[str]]:
    if wanted is None:
        if len(frequencies) > 1:
            raise InputError(f"choose one of the file's {_span(frequencies)} with --frequency-hz")
        return 0, []
    point = int(np.abs(frequencies - wanted).argmin())
    if abs(frequencies[point] - wanted) <= 1e-9 * wanted:
        return point, []
    if not frequencies.min() < wanted < frequencies.max():
        raise InputError(
            f"--frequency-hz {wanted:.12g} is outside the file, which has {_span(frequencies)}"
        )
    return point, [
        f"the file has no point at {wanted:.12g} Hz; "
        f"the nearest, {frequencies[point]:.12g} Hz, is used"
    ]
