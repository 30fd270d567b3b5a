"""The live game: unknown, drifting links, seen only through the uplinks that arrive."""
