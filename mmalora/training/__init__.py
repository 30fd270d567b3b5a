"""Training, and evaluating what was trained beside other methods."""
