"""How tight the proved bounds are, and how long they take. Run as `python -m experiments.inner_solvers.proofs`."""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

import drstrat
from drstrat.dr_strat.outer.strategies import CuttingPlane
from drstrat.problems.builtin.toys import toy, toy_2d
from drstrat.problems.builtin.turbine import wind
from experiments.benchmark.problems import large_wind
from inner_solvers.certify import can_certify, certified

PROBLEMS = {"toy": toy, "toy_2d": toy_2d, "wind": wind, "large_wind": lambda: large_wind(models=2)}
SETS = {
    "l2": drstrat.L2(),
    "wasserstein": drstrat.Wasserstein(),
    "wasserstein-2": drstrat.Wasserstein(order=2, scale=4),
    "moment": drstrat.Moment(),
    "parametric": drstrat.Parametric(),
    "total_variation": drstrat.TotalVariation(),
    "chi2": drstrat.Chi2(),
    "kl": drstrat.KL(),
}
SLOW_TO_SEARCH = {("wind", "wasserstein-2")}  # these, and large_wind, are taken at proportional runs
LEAST_RISE = 5e-5  # a smaller one would print as 0.00%


def measure_proof(name: str, kind: str, seconds: float) -> str:
    """The gap and the CPU time, for the model that is worst at the optimal allocation."""
    problem = PROBLEMS[name]()
    if kind == "parametric" and kind not in problem.sizes:
        return ""
    backend = drstrat.DRStrat(SETS[kind], outer=CuttingPlane())
    setting = backend.setting(
        problem, int(problem.budget or 1000), np.random.default_rng(0), lambda text: None
    )
    is_slow = name == "large_wind" or (name, kind) in SLOW_TO_SEARCH
    masses = setting.objective.form.stratum_sums(setting.reference)
    even = setting.space.rounded(setting.space.proportional_to(masses))
    allocation = setting.assess(even) if is_slow else backend.allocate(setting)
    pairs = zip(setting.objective.sets, allocation.worst_cases.values(), strict=True)
    members, case = max(pairs, key=lambda pair: pair[1].variance)
    if not can_certify(members):
        return "no proof"
    began = time.process_time()
    proved = certified(members, setting.objective.form.at(allocation.runs), case, seconds=seconds)
    took = time.process_time() - began
    assert proved.upper_bound is not None
    gap = proved.upper_bound / proved.variance - 1
    rise = proved.variance / case.variance - 1
    found = f", found {rise:.2%} more" if rise > LEAST_RISE else ""
    return f"{100 * gap:.2g}% in {took:.1f} s{found}" if gap else f"exact{found}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the toy alone, for a second each")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=["toy", "toy_2d", "wind"])
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--seconds", type=float, default=10.0, help="the limit for each proof")
    options = parser.parse_args()
    problems, seconds = (["toy"], 1.0) if options.quick else (options.problems, options.seconds)
    print(f"| Set | {' | '.join(problems)} |\n|---|{'---|' * len(problems)}")
    with threadpool_limits(1):
        for kind in options.sets:
            print(
                f"| {kind} | {' | '.join(measure_proof(name, kind, seconds) for name in problems)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
