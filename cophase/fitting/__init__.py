"""The channel behind a log of patterns and readings. docs/reference/logs.md is the manual."""
