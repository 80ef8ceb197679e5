"""Spectra without sampling, from the resolvent (iω − M_h + π_h σ)⁻¹ of the noise-free equation."""
