"""What the backends share when they sample: batches, their estimator, metamodels and forecasts."""
