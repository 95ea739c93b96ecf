"""The coordinator: the solver, the round state machine and its ZeroMQ server."""
