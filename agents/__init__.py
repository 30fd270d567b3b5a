"""Who decides: the MAAC learner and the baselines."""
