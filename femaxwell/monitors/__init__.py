"""What a run measures at every step."""
