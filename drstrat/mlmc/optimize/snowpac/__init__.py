"""SNOWPAC: a derivative-free trust-region method for noisy objectives and constraints."""
