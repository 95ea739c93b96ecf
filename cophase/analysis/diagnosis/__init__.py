"""What a run lost, and why, in numbers."""
