"""The problems that ship with drstrat. Their simulators are formulas."""
