"""What a person sees: progress, the closing table, and report.html."""
