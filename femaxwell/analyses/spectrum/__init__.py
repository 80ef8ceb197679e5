"""Spectra without sampling, from the resolvent (iω − M)⁻¹ of the noise-free equation."""
