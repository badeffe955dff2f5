"""From the jobs of task=bench to a ranking, paired tests and figures."""
