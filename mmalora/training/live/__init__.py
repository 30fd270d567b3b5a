"""Training on the live game, and playing it."""
