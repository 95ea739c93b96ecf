"""The emulated world: channels, the air, impairments, harvesters and the launcher."""
