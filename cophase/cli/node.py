from pathlib import Path
from typing import Annotated

import typer

from antenna_node.host import NodeHost
from antenna_node.machine import Antenna
from antenna_node.waveform import DEFAULT_LENGTH
from cophase.cli.common import (
    AIR_ADDRESS,
    COORDINATOR_ADDRESS,
    AirAddress,
    CoordinatorAddress,
    Insecure,
    Keys,
    Trace,
    assignments,
    hosted_names,
    quantity_option,
    security_of,
)
from cophase.processes.limits import allow_open_files
from cophase.radios.loading import RADIO, hardware_factory
from cophase.user_files.waveforms import choose_waveform
from protocol.endpoints import AIR_PORT, COORDINATOR_PORT, Endpoint
from protocol.errors import InputError


def command(
    name: Annotated[
        str,
        typer.Option(
            envvar="COPHASE_NAME", help="This antenna's name. A,B,C hosts several in one process."
        ),
    ],
    antenna_power: Annotated[
        float,
        quantity_option("watts", "This antenna's own limit.", envvar="COPHASE_ANTENNA_POWER"),
    ] = 0.125,
    coordinator: CoordinatorAddress = COORDINATOR_ADDRESS,
    air: AirAddress = AIR_ADDRESS,
    keys: Keys = None,
    insecure: Insecure = False,
    radio: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:FACTORY",
            help="Your own Radio, `soapy` for an SDR, or `stream` for GNU Radio.",
        ),
    ] = None,
    radio_option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="An argument for the factory. May be repeated."),
    ] = None,
    waveform: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="COPHASE_WAVEFORM", help="A SigMF recording to store."),
    ] = None,
    waveform_seed: Annotated[int, typer.Option(envvar="COPHASE_WAVEFORM_SEED")] = 0,
    waveform_length: Annotated[
        int, typer.Option(envvar="COPHASE_WAVEFORM_LENGTH")
    ] = DEFAULT_LENGTH,
    trace: Trace = False,
) -> None:
    """Run an antenna's node by itself, until stopped. It keeps trying to reach the coordinator."""
    if radio_option and not radio:
        raise InputError("--radio-option needs --radio")
    names = hosted_names(name)
    stored = choose_waveform(waveform, waveform_seed, waveform_length)
    options = dict(assignments("--radio-option", radio_option))
    own_radio = radio and hardware_factory(
        RADIO,
        radio,
        options,
        waveform_length=len(stored),
        power_limit=antenna_power,
        insecure=insecure,
    )
    host = NodeHost(
        antennas=[Antenna(each, antenna_power, stored) for each in names],
        coordinator=Endpoint.parse(coordinator, COORDINATOR_PORT),
        radio=own_radio or Endpoint.parse(air, AIR_PORT),
        security=security_of(keys, insecure),
    )
    allow_open_files(host.descriptors)
    host.run()
