"""The benchmarks of adaptive DR-strat."""
