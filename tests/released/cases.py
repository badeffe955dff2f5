"""The studies that each release made, as words of the command. They run in a copy of workspace/."""

import shlex

QUICK = "outer=cutting_plane"
TREE = "problem=tree_example1 budget=400"
PAIR = "problem=continuous 'problem.inputs={a: {family: norm}, b: {family: expon}}' budget=80"
SITE = f"problem=site budget=80 {QUICK}"
LEVELS = "problem=multilevel 'problem.costs=[0.1,1]' budget=40"
DESIGN = "task=optimize problem=problem18 backend.target_variance=1e-3"
TOY = "backend=proportional ambiguity=none budget=30"

_COMMANDS = {
    # Backends with fixed strata, and their settings
    "dr_strat": "backend=dr_strat",
    "bo_plain": "outer=bo_plain max_evaluations=12",
    "random_search": "outer=random max_evaluations=8",
    "str_m": "backend=str_m",
    "neyman": "backend=neyman",
    "proportional": "backend=proportional",
    "crude": "backend=crude",
    "optimized_reference": f"{QUICK} reference=optimized estimator=control_variate",
    "designed_univariate": f"{QUICK} strata=univariate",
    "designed_tree": f"{QUICK} problem=toy_2d strata=tree",
    "topped_up": "backend=neyman budget=160",
    "replications": "backend=neyman replications=3",
    **{
        name: f"{QUICK} ambiguity={name}"
        for name in ("wasserstein", "parametric", "moment", "none", "total_variation", "chi2", "kl")
    },
    # Backends for continuous inputs
    **{
        name: f"{TREE} backend={name}"
        for name in ("tree", "tree_published", "surrogate_tree", "score_strata", "adaptive_ss", "equal_width")
    },
    **{name: f"{TREE} backend={name}" for name in ("lhs", "lhsd", "oa_lhs", "rank_lhs", "wamk_sis")},
    "continuous_crude": f"{TREE} backend=crude",
    "gp_metamodel": "problem=tree_example2 budget=120 metamodel=gp",
    "continuous_mean": "problem=tree_example3 problem.threshold=null budget=200",
    # Multilevel estimators and the optimizers
    "mlmc": "problem=problem18 budget=30",
    "mlmc_sigma": "problem=skewed budget=60 backend.target=scalarization",
    "mlmc_weights": "problem=sde problem.levels=3 budget=200 backend.weights=true",
    "monte_carlo": "problem=problem18 backend=monte_carlo budget=50",
    "snowpac": f"{DESIGN} optimizer=snowpac max_evaluations=14",
    "design_bo": f"{DESIGN} optimizer=bo max_evaluations=14",
    "rosenbrock": "task=optimize problem=rosenbrock backend.target_variance=1e-3 max_evaluations=10",
    # Kinds of problem
    "wind": f"problem=wind {QUICK}",
    "wind_3d": "problem=wind_3d budget=200",
    "wind_5d": "problem=wind_5d budget=200 backend=surrogate_tree",
    "table": f"problem=table problem.path=site.csv budget=60 {QUICK}",
    "own_discrete": f"problem=ramp budget=40 {QUICK}",
    "chain": "problem=chained backend=score_strata budget=120",
    "study": f"{SITE} simulator=python simulator.function=models.blade",
    "paid_pilot": f"problem=site_paid budget=100 {QUICK} simulator=python simulator.function=models.blade",
    "observed": "problem=continuous 'problem.inputs={path: old_runs.csv, columns: [URef]}' budget=80 "
    "simulator=python simulator.function=models.load",
    "own_levels": f"{LEVELS} 'problem.levels=[models.coarse,models.fine]' 'problem.inputs={{u: {{family: norm}}}}'",
    # Kinds of simulator
    "python": f"{TOY} simulator=python simulator.function=models.load",
    "vectorized": f"{TOY} simulator=python simulator.function=models.loads simulator.vectorized=true",
    "failed_runs": f"{PAIR} backend=lhs simulator=python simulator.function=models.flaky",
    "command": f"{TOY} simulator=command 'simulator.command=\"sh sim.sh {{x}} {{seed}}\"'",
    "replay": f"{SITE} simulator=replay",
    "umbridge": f"{TOY} simulator=umbridge simulator.model=load simulator.url=URL",
    "own_simulator": f"{TOY} +simulator._target_=models.Own",
    "function_object": f"{TOY} +simulator._target_=models.as_object",
    "levels_by_function": f"{LEVELS} simulator=python simulator.function=models.by_level",
}

NORMALS = (
    "problem=continuous 'problem.inputs={a: {family: norm}, b: {family: norm}}' budget=90 backend.batches=3"
)
SITES = f"problem=two_sites budget=90 backend=dr_adaptive backend.batches=3 {QUICK}"
TOTAL, GUSTY, NAMED, NAMED_AT_A_SITE = (
    f"simulator=python simulator.function=loads.{name}"
    for name in ("total", "gusty", "named", "named_at_a_site")
)
SMALL_DESIGN = "task=optimize problem=rosenbrock backend.target_variance=0.1 max_evaluations=10"
SEVERAL = "'problem.quantities={high: {of: flap, above: 2}, top: {of: flap, quantile: 0.95}, "
SEVERAL += "wear: {of: cycles, wohler: 4}}'"

_ADAPTIVE = {
    "event": f"{NORMALS} {TOTAL} problem.output.above=2",
    "rare_event": f"{NORMALS} {TOTAL} problem.output.above=6",
    "mean": f"{NORMALS} {TOTAL}",
    "quantile": f"{NORMALS} {TOTAL} problem.output.quantile=0.99",
    "fatigue": f"{NORMALS} {NAMED} problem.output.of=cycles problem.output.wohler=4",
    "several": f"{NORMALS} {NAMED} {SEVERAL}",
    "adaptive_topped_up": f"{NORMALS} {TOTAL} problem.output.above=2 budget=150",
    "adaptive_failed_runs": f"{PAIR} problem.output.above=3 simulator=python simulator.function=models.flaky",
    "event_at_sites": f"{SITES} {GUSTY} problem.output.above=2.5",
    "rare_event_at_sites": f"{SITES} {GUSTY} problem.output.above=6",
    "quantile_at_sites": f"{SITES} {GUSTY} problem.output.quantile=0.999",
    "several_at_sites": f"{SITES} {NAMED_AT_A_SITE} {SEVERAL}",
    "paid_pilot_at_sites": f"{SITES} {GUSTY} problem.output.above=2.5 'problem.pilot={{runs: 20}}'",
    "replayed_rows": f"{SITES} problem.output.above=2.5 '~problem.other_inputs.gust' "
    "+problem.other_inputs.path=rows.csv +problem.other_inputs.input=speed '+problem.other_inputs.columns=[gust]' "
    "simulator=replay simulator.output=load",
    "stated_moments": f"backend=dr_adaptive backend.batches=3 budget=90 {QUICK}",
}
_NEW_IN_RELEASE_2 = {
    "sobol": f"{TREE} backend=sobol",
    # Format 2 stores every batch whole, so the multilevel studies are smaller than release 1's.
    "mlblue": "problem=sde problem.levels=3 backend=mlblue budget=200",
    "small_mlmc": "problem=sde problem.levels=3 budget=200",
    "small_snowpac": f"{SMALL_DESIGN} optimizer=snowpac",
    "small_design_bo": f"{SMALL_DESIGN} optimizer=bo",
    "optimized_strata": f"{QUICK} strata=optimized strata.evaluations=3",
}
_IN_BOTH = """
    dr_strat bo_plain str_m neyman proportional crude topped_up replications tree tree_published surrogate_tree
    score_strata adaptive_ss equal_width lhs lhsd oa_lhs rank_lhs wamk_sis continuous_crude
    monte_carlo paid_pilot command
""".split()  # noqa: SIM905

ADAPTIVE = list(_ADAPTIVE)
NAMES = {1: list(_COMMANDS), 2: [*_ADAPTIVE, *_NEW_IN_RELEASE_2, *_IN_BOTH]}  # by release
EARLIER_BUDGET = {"topped_up": 60, "adaptive_topped_up": 60}  # finished first, in the same ledger
OFFLINE = "event"  # its runs were also made elsewhere, up to its second batch


def words(name, ledger, url=None):
    """`url` is that of the UM-Bridge server."""
    own = shlex.split((_COMMANDS | _ADAPTIVE | _NEW_IN_RELEASE_2)[name].replace("=URL", f"={url}"))
    return ["--config-dir", "conf", *own, "report=false", f"study_dir={ledger}"]


def offline_words(ledger):
    own = [word for word in words(OFFLINE, ledger) if not word.startswith("simulator")]
    return [*own, "simulator=offline"]
