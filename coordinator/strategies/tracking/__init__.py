"""Strategies that follow drifting phases while they deliver.

`filter` holds what is known, and `noise` learns how fast that changes. `acquisition` finds a node
that is not known yet. `dither` chooses each round's weights, `lock` judges whether the readings
bear the filter out, and `tracker` decides which of these a round is for. `strategy` keeps the
clock and the nodes' slots, and starts a new tracker when one has lost its lock.
"""
