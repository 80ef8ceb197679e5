"""The C kernel of the matrix-free operator: its source, its tables and its compilation."""
