"""The benchmarks of optimized strata."""
