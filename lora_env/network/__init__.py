"""A network: its settings, its layout, and what its devices use."""
