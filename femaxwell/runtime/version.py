"""The release's number, which every result records."""

__version__ = "0.1.0"
