"""The paper's game: one known network, scored by an analytical model."""
