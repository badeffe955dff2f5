# For a design problem: one regression learns from the runs at all designs. See docs/methods/robust-designs.md.
_target_: drstrat.RegressionSearch
rounds: 3           # designs to estimate at before the last; 0 only checks problem.start
scatter_share: 0.3  # of the budget, for runs at scattered designs
