"""Job arrays that outlive the process that waits for them, for a simulator's runs and for a sweep's jobs."""
