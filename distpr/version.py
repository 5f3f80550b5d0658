"""The version of distpr."""

__version__ = "0.1.0"
