"""Files in and out: channels, scenarios, run records and exports."""
