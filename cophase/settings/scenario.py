"""Every setting of a scenario. Its flag and its row in the manual come from its line here."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from antenna_node.waveform import DEFAULT_LENGTH
from coordinator.solver import METHODS, OBJECTIVES
from coordinator.strategies import STRATEGIES
from cophase.settings.declaring import About, Group
from cophase.settings.default_room import CARRIER_HZ
from cophase.settings.device import Device
from cophase.settings.harvester import Harvester
from cophase.settings.kinds import (
    ANY_CASE,
    NAME,
    SWITCH,
    Amount,
    AmountsByName,
    Beams,
    Count,
    CountOrNames,
    Decibels,
    File,
    IndicesByName,
    LargeCount,
    NumbersByName,
    OneEach,
    Period,
    Ports,
    Positive,
    Seconds,
    Seed,
    Share,
    SignalToNoise,
    Switch,
    Syntax,
    Texts,
)
from cophase.settings.own_code import (
    OR_OWN_CHANNEL,
    OR_OWN_RULE,
    OR_OWN_STRATEGY,
    STORED_BY_NAME,
    STORED_BY_NAME_OR_PATH,
)
from cophase.settings.room import Room
from cophase.user_code.channel_function import ChannelFunction
from cophase.user_code.parcels import Parcel
from protocol.limits import MAX_WAVEFORM_LENGTH

Method: Any = Literal[*METHODS]
Objective: Any = Literal[*OBJECTIVES]
StrategyName: Any = Literal[*STRATEGIES]
ChannelSource: Any = File | None
_OWN = "The flag also takes your own, as `MODULE:NAME`."


class ArraySettings(Group):
    title = "Array"

    antennas: Annotated[
        CountOrNames | None, About("How many antennas, or their names.", default="8")
    ] = None
    receivers: Annotated[
        CountOrNames | None, About("How many receivers, or their names.", default="10")
    ] = None
    antenna_power: Annotated[
        OneEach | None,
        About("Each antenna's limit: one number, a list, or a table by name.", "watts", "1/N"),
    ] = None


class WaveformSettings(Group):
    title = "Waveform"

    waveform_seed: Annotated[Seed, About("Generate the stored waveform from this seed.")] = 0
    waveform_length: Annotated[
        Count, Field(le=MAX_WAVEFORM_LENGTH), About("Samples in the generated waveform.")
    ] = DEFAULT_LENGTH
    waveform: Annotated[File | None, About("A SigMF recording to store instead.")] = None
    sample_rate_hz: Annotated[
        Positive,
        Field(ge=1, le=1e12),
        About("Of the waveform. With L samples, beam m lies m·rate/L from the first.", "Hz"),
    ] = 250e3


class GoalSettings(Group):
    title = "Goal"

    method: Annotated[
        Method,
        ANY_CASE,
        OR_OWN_RULE,
        STORED_BY_NAME,
        NAME,
        About(f"The solver's method: {', '.join(METHODS)}. {_OWN}"),
    ] = "newton"
    beams: Annotated[Beams, About("The most beams to use, or `auto`.")] = 1
    objective: Annotated[
        Objective, ANY_CASE, NAME, About("`sum` or `max-min`, of the weighted powers.")
    ] = "sum"
    receiver_weights: Annotated[
        OneEach | None, About("Each receiver's weight: a list, or a table by name.", default="1")
    ] = None
    power_caps: Annotated[
        AmountsByName, About("Hold these receivers at or below a power, by name.", "watts")
    ] = {}
    phase_bits: Annotated[
        Count | None, About("Use only the phases of a shifter with this many bits.")
    ] = None
    phase_only: Annotated[
        Switch, About("Keep every antenna at its limit, also under caps and max-min.")
    ] = False


class StrategySettings(Group):
    title = "Strategy"

    strategy: Annotated[
        StrategyName,
        ANY_CASE,
        OR_OWN_STRATEGY,
        STORED_BY_NAME,
        NAME,
        About(f"How the weights are found: {', '.join(STRATEGIES)}. {_OWN}"),
    ] = "csi"
    calibration: Annotated[
        File | None,
        About("Start `closed-loop` or `charge` from what a run learned: its record or its export."),
    ] = None
    max_probes: Annotated[
        Count | None,
        About("The most probes that one search may take.", default="from the array's size"),
    ] = None
    lift_caps_while_probing: Annotated[
        Switch, About("Let probes exceed the power caps, so that they can be sent at full power.")
    ] = False
    settling_time: Annotated[
        Seconds, About("How long receivers wait, once the beam is up, before they read.", "seconds")
    ] = 0.0


class RoundSettings(Group):
    title = "Rounds"

    rounds: Annotated[
        LargeCount | None,
        About("How many rounds.", default="10 in a demo, and endless in a coordinator"),
    ] = None
    interval: Annotated[Seconds, About("From one round's start to the next.", "seconds")] = 0.5
    deadline: Annotated[
        Period | None,
        About(
            "How long to wait for reports, and again for acknowledgements. A strategy or a rule "
            "gets ten times as long, and at least 30 s.",
            "seconds",
            "1, or N/100 if that is more",
        ),
    ] = None
    lease: Annotated[
        Period | None, About("How long a command holds.", "seconds", "`interval` + `deadline`")
    ] = None
    quorum: Annotated[
        Count | None, About("The fewest nodes that make a round.", default="more than half")
    ] = None
    pilot_window: Annotated[
        Period | None,
        About(
            "Nodes are silent only this long after a request, and then resume their last command.",
            "seconds",
        ),
    ] = None


class WorldSettings(Group):
    title = "World"

    seed: Annotated[Seed, About("For every random draw.")] = 0
    channel: Annotated[
        ChannelSource,
        OR_OWN_CHANNEL,
        STORED_BY_NAME_OR_PATH,
        About(
            "Use this channel file, not the paper's cell. The flag also takes a function of the "
            "round, as `MODULE:NAME`."
        ),
    ] = None
    room: Annotated[
        Room | None, SWITCH, About("Use a room with geometry, not the paper's cell.")
    ] = None
    carrier_hz: Annotated[Positive, About("The carrier frequency.", "Hz")] = CARRIER_HZ
    fading_correlation: Annotated[
        Share | None, About("Between one round's fading and the next, from 0 to 1.")
    ] = None
    time_step: Annotated[
        Period,
        About(
            "Emulated time from round to round. It ignores `interval`, so runs repeat.", "seconds"
        ),
    ] = 0.1
    harvester: Annotated[
        Harvester, NAME, About("linear, rational, logistic or table.", default="linear")
    ] = Field(default_factory=Harvester)


class ReadingSettings(Group):
    """Each of these is also an argument of `load_channel`."""

    title = "Reading a channel file"

    axes: Annotated[
        str | list[str] | None,
        Syntax("LIST"),
        About("The file's axes without singletons, such as antenna,receiver,block."),
    ] = None
    select: Annotated[
        IndicesByName | None, About("The one entry to keep of an axis, from 0, such as time=0.")
    ] = None
    variable: Annotated[
        str | None, NAME, About("Which variable, sheet or column holds the channel.")
    ] = None
    degrees: Annotated[Switch, About("Unlabelled phases are degrees.")] = False
    conjugate: Annotated[Switch, About("The file holds the channel's conjugate.")] = False
    antenna_ports: Annotated[
        Ports | None, About("Ports of S-parameters that transmit, such as 1-8,12.")
    ] = None
    receiver_ports: Annotated[Ports | None, About("Ports of S-parameters that receive.")] = None
    frequency_hz: Annotated[Amount | None, About("The frequency of S-parameters to use.", "Hz")] = (
        None
    )


class UnitSettings(Group):
    title = "Units"

    calibrated: Annotated[
        Switch,
        About("Gains from a file, a function or real nodes are absolute, so powers are watts."),
    ] = False


class ImpairmentSettings(Group):
    title = "Impairments"

    pilot_snr_db: Annotated[
        SignalToNoise | None,
        About(
            "Gaussian noise on each estimate, this far below the round's mean squared gain.", "dB"
        ),
    ] = None
    phase_error_deg: Annotated[
        Amount,
        About(
            "Deviation of a transmit phase error that is new for each node and round.", "degrees"
        ),
    ] = 0.0
    calibration_error_deg: Annotated[
        Amount, About("Deviation of a fixed phase error, drawn once for each node.", "degrees")
    ] = 0.0
    calibration_offset_deg: Annotated[
        NumbersByName, About("A fixed phase error on these antennas, by name.", "degrees")
    ] = {}
    pilot_delay: Annotated[
        Seconds, About("Emulated time from the pilot to the transmission.", "seconds")
    ] = 0.001
    frequency_offset_ppb: Annotated[
        Amount, About("Deviation of each node's fixed offset from the carrier.", "ppb")
    ] = 0.0
    linewidth_hz: Annotated[
        Amount, About("The oscillators' linewidth, which makes each phase do a random walk.", "Hz")
    ] = 0.0
    phase_drift_deg: Annotated[
        Amount,
        About(
            "Deviation, after one second, of a random walk of each node's transmit phase that "
            "pilots do not show.",
            "degrees",
        ),
    ] = 0.0
    restart_jump: Annotated[
        Literal["none", "quarter", "random"],
        ANY_CASE,
        NAME,
        About("A node's phase jumps when it restarts: `none`, `quarter` turns or `random`."),
    ] = "none"
    peak_power: Annotated[
        Positive | None,
        About("The amplifier clips each sample to this power, and keeps its phase.", "watts"),
    ] = None
    timing_error_samples: Annotated[
        Amount,
        About(
            "Deviation of each node's start of the waveform, new in each round. Fractions count.",
            "samples",
        ),
    ] = 0.0
    gain_error_db: Annotated[
        Decibels, About("Deviation of a fixed transmit gain error, drawn once for each node.", "dB")
    ] = 0.0
    csi_scale_error_db: Annotated[
        Decibels,
        About(
            "Deviation of a fixed error in the scale of each receiver's CSI, which its readings "
            "do not share.",
            "dB",
        ),
    ] = 0.0
    reading_noise_db: Annotated[
        Decibels, About("Deviation of a receiver's error, new in each reading.", "dB")
    ] = 0.0
    reading_floor: Annotated[
        Amount, About("A receiver reads nothing below this power.", "watts")
    ] = 0.0


class FaultSettings(Group):
    title = "Processes and faults"

    nodes_per_process: Annotated[Count, About("Host this many nodes in each process.")] = 1
    faults: Annotated[
        Texts, About("Kill, freeze, thaw or restart processes, as in `kill:a03@5`.")
    ] = []
    link_loss: Annotated[Share, Field(lt=1), About("Lose this share of control messages.")] = 0.0
    link_delay: Annotated[
        Seconds, About("Delay each control message by up to this long.", "seconds")
    ] = 0.0
    link_duplication: Annotated[Share, About("Repeat this share of control messages.")] = 0.0


class OutputSettings(Group):
    title = "Output"

    out: Annotated[File | None, About("Record the run in this SQLite file.")] = None
    report: Annotated[File | None, About("Write an HTML report at the end.")] = None
    overwrite: Annotated[Switch, About("Replace output that exists.")] = False
    json_lines: Annotated[Switch, About("Print JSON lines.")] = Field(default=False, alias="json")


class Scenario(
    ArraySettings,
    WaveformSettings,
    GoalSettings,
    StrategySettings,
    RoundSettings,
    WorldSettings,
    ReadingSettings,
    UnitSettings,
    ImpairmentSettings,
    FaultSettings,
    OutputSettings,
):
    """All settings, checked one by one. `Setup` checks them against each other."""

    device: Annotated[Device | None, About("Devices without a battery.")] = None

    @property
    def input_files(self) -> tuple[Path | None, ...]:
        channel_file = None if self.channel_function else self.channel
        positions = self.room.files if self.room else ()
        return (channel_file, self.waveform, self.harvester.table, self.calibration, *positions)

    @property
    def channel_function(self) -> ChannelFunction | None:
        return self.channel if isinstance(self.channel, ChannelFunction) else None

    @property
    def own_code(self) -> list[Parcel]:
        """The strategy and the method, where they are the user's."""
        return [each for each in (self.strategy, self.method) if isinstance(each, Parcel)]

    @property
    def reading_options(self) -> dict[str, Any]:
        """The keyword arguments for `load_channel`."""
        return {key: getattr(self, key) for key in ReadingSettings.names()}


GROUPS: tuple[type[Group], ...] = Scenario.__bases__
