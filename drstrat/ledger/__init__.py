"""The run ledger: every result is kept as it arrives, so that a stopped study goes on. See docs/guides/resume.md."""
