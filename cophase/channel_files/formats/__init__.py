"""The reader of each file format, and how a format is recognised."""
