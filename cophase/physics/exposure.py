"""Power density at a point, and the level that it is compared with. This is no compliance test."""

import math

from cophase.physics.propagation import SPEED_OF_LIGHT
from cophase.wording import with_prefix

SOURCE = "ICNIRP 2020, whole body, averaged over 30 minutes"


def power_density(watts: float, carrier_hz: float) -> float:
    """The W/m² from which an isotropic antenna, whose area is λ²/4π, takes that power."""
    wavelength = SPEED_OF_LIGHT / carrier_hz
    return watts * 4 * math.pi / wavelength**2


def reference_level(carrier_hz: float) -> float | None:
    """The W/m² that `SOURCE` gives for the public, or None at a carrier where it gives none."""
    megahertz = carrier_hz / 1e6
    if not 30 < megahertz <= 300_000:
        return None
    if megahertz <= 400:
        return 2.0
    return megahertz / 200 if megahertz <= 2000 else 10.0


def density_text(density: float) -> str:
    return with_prefix(density, "W/m²", 3)


def exposure_warning(receiver: str, watts: float, carrier_hz: float) -> str:
    """Empty unless a receiver that gets this power is above the reference level."""
    density, level = power_density(watts, carrier_hz), reference_level(carrier_hz)
    if level is None or density <= level:
        return ""
    return (
        f"The power density at receiver {receiver} reaches {density_text(density)}, above the "
        f"public reference level of {density_text(level)} at {carrier_hz / 1e6:g} MHz ({SOURCE}). "
        "Check antenna_power: a plain 20 is watts, and 20dBm is 0.1 W. This is no compliance test."
    )
