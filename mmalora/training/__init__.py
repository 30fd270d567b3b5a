"""Training and evaluation, each written once for any game and any algorithm."""
