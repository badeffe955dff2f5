"""drstrat against other tools, on the same problems and budgets."""
