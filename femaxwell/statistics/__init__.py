"""Streamed statistics of an ensemble. NumPy and SciPy only."""
