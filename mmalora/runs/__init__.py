"""Run folders: what they hold, and how a run survives being stopped."""
