"""Radios other than the emulated one."""
