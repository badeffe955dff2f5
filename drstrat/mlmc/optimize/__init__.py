"""Design optimization under uncertainty: optimizers that see only noisy estimates and their errors."""
