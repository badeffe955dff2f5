"""The law of a run's output given its inputs, as a generalized extreme value (GEV) law that reaches beyond the runs."""
