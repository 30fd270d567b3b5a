"""The two analytical models, their scores and bound, and the packet simulator."""
