# SNOWPAC: a local trust-region search on smoothed estimates. See docs/methods/multilevel.md.
_target_: drstrat.Snowpac
radius: 0.1         # the first trust region, in the box mapped to [-1, 1] along each axis
min_radius: 1.0e-6  # stop below this; with noise, the evaluations normally run out first
max_radius: 1.0
noise_floor: 1.0    # the radius stays above this times √(noise / slope); 0 sets no floor
shrink: 0.8         # the radius's factor after a poor step
grow: 1.4           # after a good step
retreat: 0.5        # after an infeasible step
poor_ratio: 0.2     # a step is poor below this share of the predicted decrease
good_ratio: 0.7     # and good above this one
poisedness: 50.0    # repair the nodes when a weighted Lagrange polynomial exceeds this
boundary_path: 1.0  # how strongly steps first bend away from a constraint's boundary
refit_growth: 1.4   # refit the kernels when the evaluations have grown by this factor, and by at least 5
settle: true        # answer with the optimum of the posterior means; false answers with the last incumbent
