"""Who decides: the learning algorithms, the static game's baselines, and the live policies."""
