"""The ways in from Python. Each joins an analysis with its report."""
