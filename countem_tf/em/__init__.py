"""Algorithm 1 of the paper and its state, and nothing else."""
