"""Touchstone, through scikit-rf. A gain is S[receiver port, antenna port]."""

import io
import re
from typing import Any

import numpy as np

from cophase.channel_files.limits import check_shape
from cophase.channel_files.meaning.ports import chosen_ports, frequency_point
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Axis, Stored
from cophase.channel_files.vocabulary import Role
from cophase.wording import excerpt
from protocol.errors import InputError
from protocol.names import is_name

_SUFFIX = re.compile(r"\.[syzgh](\d{1,9})p", re.IGNORECASE)
_START = re.compile(
    r"^ *(?:\[version\]|# *[kmg]?hz +(?:[syzgh] +(?:ma|db|ri)\b|(?:ma|ri)(?: +r +[\d.]+)? *$))",
    re.IGNORECASE | re.MULTILINE,
)
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*)", re.MULTILINE)
# What the option line may hold, in any order. The first of each is the default.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_DECLARED_PORTS = re.compile(r"^ *\[number of ports\] *(\d{1,9})", re.IGNORECASE | re.MULTILINE)
_TRIANGULAR = re.compile(r"^ *\[matrix format\] *(?:upper|lower)", re.IGNORECASE | re.MULTILINE)


def is_touchstone(text: str, suffix: str) -> bool:
    return bool(_SUFFIX.fullmatch(suffix) or _START.search(text, 0, 2**16))


def read_touchstone(text: str, suffix: str, options: Options) -> Stored:
    options.refuse(
        "axes", "variable", "degrees", because="a Touchstone file fixes its own axes and units"
    )
    network = _parse(text, suffix)
    antennas, receivers = chosen_ports(options, range(1, network.rank + 1), network.f)
    point, warnings = frequency_point(network.f, options.frequency_hz)
    values = network.s[point][np.ix_(np.subtract(receivers, 1), np.subtract(antennas, 1))]
    axes = [
        Axis(Role.RECEIVER, _port_names(network, receivers)),
        Axis(Role.ANTENNA, _port_names(network, antennas)),
    ]
    return Stored(
        values,
        axes,
        [f"S-parameters of {network.rank} ports at {network.f[point]:.12g} Hz"],
        warnings,
    )


def _parse(text: str, suffix: str) -> Any:
    try:
        # skrf.Network is avoided, because it first tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("Touchstone files need scikit-rf: pip install scikit-rf") from None
    declared = _DECLARED_PORTS.search(text) or _SUFFIX.fullmatch(suffix)
    if declared is None:
        raise InputError(
            "a Touchstone 1 file has its number of ports in its name; rename it, as in name.s4p"
        )
    ports = int(declared[1])
    check_shape((ports, ports))
    is_triangular = bool(_TRIANGULAR.search(text))
    if is_triangular:
        # The order does not matter in a symmetric matrix, and scikit-rf loses half of a two-port's
        # entries if it has to swap them.
        text = text.replace("21_12", "12_21")
    stream = io.StringIO(_OPTION_LINE.sub(_in_full, text, count=1))
    stream.name = f"channel.s{ports}p"
    network = Touchstone(stream)
    entries = ports * (ports + 1) // 2 if is_triangular else ports**2
    if (
        not len(network.f)
        or network.s_flat.shape[1] != entries
        or network.frequency_nb not in (None, len(network.f))
    ):
        raise InputError(f"truncated: the data does not fill {ports} ports at each frequency")
    if network.parameter not in ("s", "z") or set(network.port_modes) != {"S"}:
        raise InputError(
            "only single-ended S- or Z-parameters can be read; export the network as S-parameters"
        )
    return network


def _in_full(option_line: re.Match[str]) -> str:
    """scikit-rf needs every field of the option line, and in the usual order."""
    fields = option_line[1].lower().split()
    known = {field for choices in _OPTIONS for field in choices}
    chosen = [
        next((each for each in fields if each in choices), choices[0]) for choices in _OPTIONS
    ]
    others = [field for field in fields if field not in known]
    if others and others[0] != "r":
        raise InputError(f"the option line has the unknown field '{excerpt(others[0])}'")
    return " ".join(["#", *chosen, "r", *(others[1:] or ["50"]), ""])


def _port_names(network: Any, ports: tuple[int, ...]) -> list[str] | None:
    """Port names are only comments, so unusable ones are no reason to refuse the file."""
    names = [network.port_names[port - 1].strip() for port in ports] if network.port_names else []
    return names if len(set(names)) == len(ports) and all(map(is_name, names)) else None
