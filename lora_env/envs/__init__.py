"""One array core, and the PettingZoo, batch and Gymnasium faces on it."""
