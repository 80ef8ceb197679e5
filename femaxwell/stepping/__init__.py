"""A case put together as a ``Problem``, and the ensemble of samples that steps it."""
