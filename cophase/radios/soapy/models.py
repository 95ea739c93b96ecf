"""What some devices do that SoapySDR cannot tell us. The facts come from their drivers' source."""

import math
from dataclasses import dataclass

# The output varies with the frequency and the board, and cables take some of it.
_OUTPUT_TOLERANCE_DB = 6.0


@dataclass(frozen=True)
class Model:
    holds_last_sample: bool = False  # when its stream runs dry, where others put out zeros
    ignores_end_of_burst: bool = False  # so a packet goes out only once it is full
    hidden_packets: int = 0  # that its driver queues after ours
    output_dbm: tuple[float, float] | None = None  # least and most at full scale, at a gain of 0

    def warnings(self, gain_db: float, full_scale_watts: float) -> list[str]:
        """What a user must know that the radio cannot mend."""
        found = []
        if self.holds_last_sample:
            found.append(
                "this device holds its last sample, so if the node freezes or is killed, "
                "the carrier stays on the air past its lease; keep a way to cut its power"
            )
        if self.output_dbm:
            least, most = (dbm + gain_db for dbm in self.output_dbm)
            stated = 10 * math.log10(full_scale_watts) + 30
            if not least - _OUTPUT_TOLERANCE_DB <= stated <= most + _OUTPUT_TOLERANCE_DB:
                found.append(
                    f"at gain_db={gain_db:g} this device puts out about {least:.0f} to {most:.0f} "
                    f"dBm, but full_scale_watts says {stated:.0f} dBm; unless an amplifier or "
                    "an attenuator follows it, correct one of the two"
                )
        return found


# By SoapySDR's driver key, which for a USRP is its family.
MODELS = {
    "b200": Model(output_dbm=(10 - 89.75, 17 - 89.75)),  # it attenuates by 89.75 dB less the gain
    "bladeRF": Model(holds_last_sample=True),
    "HackRF": Model(ignores_end_of_burst=True, hidden_packets=4),
}
