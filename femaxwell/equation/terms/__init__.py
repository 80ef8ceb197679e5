"""Losses and memories: what the equation has beside the curls, the damping and the forcings."""
