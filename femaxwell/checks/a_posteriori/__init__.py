"""What a finished run shows of its own errors. ``rules.py`` runs them all."""
