"""What is done with a problem: a run, its verification, spectra and studies, each as a ``Job``."""
