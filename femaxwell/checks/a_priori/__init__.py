"""What can be told of a problem before it takes a step. ``rules.py`` runs them all."""
