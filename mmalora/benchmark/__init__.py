"""Methods x presets x seeds: cells, running them, and their statistics."""
