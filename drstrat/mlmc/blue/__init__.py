"""The multilevel best linear unbiased estimator (Schaden and Ullmann, 2020)."""
