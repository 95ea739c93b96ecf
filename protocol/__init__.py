"""The wire between nodes, the coordinator and the air. docs/protocol.md is its specification."""
