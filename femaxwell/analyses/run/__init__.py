"""A run: its record, its files and its checkpoints."""
