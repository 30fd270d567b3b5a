"""Many runs at once: the benchmark, the validation and the reproduction."""
