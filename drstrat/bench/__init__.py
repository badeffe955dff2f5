"""The research bench: a sweep's records and summaries, and the named experiments."""
