"""What runs and sweeps mean: diagnosis, Monte Carlo studies and the report."""
