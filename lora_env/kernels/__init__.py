"""Compiled forms of the built-in models, and the packet simulator."""
