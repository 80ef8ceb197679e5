"""The terms of a step, the midpoint rule, and the ensemble that it steps."""
