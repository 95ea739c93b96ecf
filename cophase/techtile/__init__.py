"""KU Leuven's Techtile: a coordinator for its clients, and the files that they load."""
