"""What all ways of holding rounds share: the inputs, the rules, the pace, and the simulation."""
