"""What a scheme provides, and the two schemes. Only ``dg`` imports DOLFINx."""
