"""The linear solve of each step."""
