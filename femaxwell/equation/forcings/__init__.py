"""What drives the field whatever it is: currents and additive noises."""
