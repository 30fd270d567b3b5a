"""Run folders: a training or a plan on disk."""
