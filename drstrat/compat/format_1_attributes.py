"""The attributes that the first release recorded of each of its classes. Those gained since are not here."""

_WORDS = {
    "Acquisition": "factory name settings",
    "AdaptiveSS": "alpha rounds",
    "BayesianSearch": "acquisition batch_size initial_points name patience surrogate",
    "Chain": "dimensions links names",
    "Chi2": "given name scale",
    "ConstrainedBO": "acquisition global_every global_share",
    "ContinuousProblem": "input_names law output rough_probability sample_size",
    "Crude": "ambiguity defensive effort estimator min_per_stratum reference",
    "CutSurrogate": "kernel",
    "DRStrat": "ambiguity defensive effort estimator gap max_evaluations min_per_stratum outer "
    "reference thorough",
    "DiscreteProblem": "evidence input_names is_indicator mean min_per_stratum models nominal output "
    "reference second_moment sizes strata stratum_names support",
    "EqualWidth": "pilot_share",
    "Evidence": "confidence found radii records",
    "GPMetamodel": "iterations points",
    "GaussianProcess": "inputs kernel outcome",
    "Grid": "axes names shape size strata support",
    "Independent": "dimensions links marginals names",
    "KL": "given name scale",
    "L2": "given name scale",
    "MLMC": "allocation caution cost_limit covariance finest_only growth iterate max_rounds "
    "max_runs name pilot resamples target target_variance weights",
    "Moment": "given name scale",
    "MultilevelProblem": "alpha bounds costs design design_names goals input_names law moments output response "
    "start",
    "Neyman": "ambiguity defensive effort estimator min_per_stratum reference",
    "Nominal": "given name scale",
    "Observed": "dimensions names notes rows sample_size",
    "OptiTreeStrat": "bandwidth batches bins defensive latin max_alpha max_leaves min_per_leaf min_to_learn "
    "pilot pilot_design pilot_share pilot_spread reduction_rate softness validation "
    "weight_power",
    "Optimization": "estimator match_goals max_evaluations name optimizer",
    "Output": "above below",
    "Parametric": "box family given integers name scale",
    "PilotedProblem": "evidence grid input_names is_indicator mean min_per_stratum models nominal output "
    "pilot_runs reference second_moment sizes strata stratum_names support",
    "Proportional": "ambiguity defensive effort estimator min_per_stratum reference",
    "ScoreStrata": "batches defensive metamodel pilot pool",
    "Snowpac": "boundary_path good_ratio grow max_radius min_radius noise_floor poisedness poor_ratio "
    "radius refit_growth retreat settle shrink",
    "Splines": "functions interacting",
    "StrM": "ambiguity defensive effort estimator min_per_stratum reference",
    "SurrogateTree": "batches defensive leaves metamodel pilot pool",
    "TotalVariation": "given name scale",
    "WAMKSIS": "batches floor",
    "Wasserstein": "given name order scale",
    "LHS": "",
    "LHSD": "",
    "OALHS": "",
    "RankLHS": "",
    "CuttingPlane": "",
    "RandomSearch": "",
}
ATTRIBUTES = {kind: set(words.split()) for kind, words in _WORDS.items()}
