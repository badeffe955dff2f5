"""The studies that release b180ea3 made, as words of the command. They run in a copy of workspace/."""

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
NAMES = list(_COMMANDS)
EARLIER_BUDGET = {"topped_up": 60}  # finished first, in the same ledger


def words(name, ledger, url=None):
    """`url` is that of the UM-Bridge server."""
    own = shlex.split(_COMMANDS[name].replace("=URL", f"={url}"))
    return ["--config-dir", "conf", *own, "report=false", f"study_dir={ledger}"]
