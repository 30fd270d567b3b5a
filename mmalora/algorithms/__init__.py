"""The interface between an algorithm and the benchmark, and the built-in algorithms."""
