"""What is kept and shown: the result files, the run ledger, reuse of runs, and the report."""
