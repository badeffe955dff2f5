"""Which inputs matter, from a forecast that is fitted to a finished study. It makes no run."""
