"""Checks of a case and of a run, which say where a number cannot be trusted."""
