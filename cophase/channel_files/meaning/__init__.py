"""What stored numbers mean in any format: which array, which axes, and which halves."""
