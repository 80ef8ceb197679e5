"""The equation as terms and forcings, and the integrator that takes it through a step."""
