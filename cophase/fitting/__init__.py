"""The channel behind a log of patterns and readings. docs/fitting.md is the manual."""
