"""The experiments of the paper, their figures, and the verdict on each claim."""
