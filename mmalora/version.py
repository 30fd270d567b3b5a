"""The version of the project."""

__version__ = "0.6.0"
