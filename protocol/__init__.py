"""The wire between nodes, the coordinator and the air, as docs/reference/protocol.md specifies."""
