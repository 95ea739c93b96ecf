"""For users' own nodes: the pytest plugin and the conformance checks."""
