"""The time loop of a run: its record, its warnings, its files, checkpoints and signals."""
