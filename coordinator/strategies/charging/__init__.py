"""The strategy that keeps devices without a battery alive.

`account` holds what is known of each device, `beams` finds the beam that is worth most, and
`strategy` says what each device's power is worth.
"""
