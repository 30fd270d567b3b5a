"""What the jobs need of the machine: safe files, locks, workers and progress."""
