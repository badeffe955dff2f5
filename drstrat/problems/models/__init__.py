"""Several input models of continuous inputs, which one set of runs serves."""
