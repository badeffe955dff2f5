"""Do `mlmc` and `mlblue` cover, or warn, when their levels differ on only a few inputs?

Run as `python -m experiments.mlmc.rare [CASE ...]`. Each replication has a budget of 100 runs of the finest level.
"""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

import drstrat
from drstrat.helpers.notes import Kind, kind_of
from inner_solvers.arrays import Array

BUDGET = 100
NORMALS = {name: {"family": "norm"} for name in "abc"}
COSTS = {2: (0.01, 1), 3: (0.01, 0.1, 1), 4: (0.004, 0.03, 0.2, 1)}

Level = Callable[[Array], Array]


class Case(NamedTuple):
    """Levels, with the finest's exact mean and, where it has a closed form, its variance."""

    levels: Sequence[Level]
    mean: float
    variance: float | None = None
    inputs: dict[str, Any] = NORMALS

    @property
    def problem(self) -> drstrat.MultilevelProblem:
        return drstrat.MultilevelProblem(
            levels=self.levels, costs=COSTS[len(self.levels)], inputs=self.inputs
        )


def level(jump: float = 0, chance: float = 0, blur: float = 0, *, on: int = 1, shift: float = 0) -> Level:
    """a + blur · c + shift, and `jump` more on the highest share `chance` of the input numbered `on`."""
    return lambda z: z[:, 0] + blur * z[:, 2] + shift + jump * (z[:, on] > -ndtri(chance))


def ending_in(coarser: Sequence[Level], jump: float, chance: float, on: int = 1) -> Case:
    """With `level(jump, chance, on=on)` as the finest."""
    covariance = jump * np.exp(-(ndtri(chance) ** 2) / 2) / np.sqrt(2 * np.pi) * (on == 0)
    variance = 1 + jump**2 * chance * (1 - chance) + 2 * covariance
    return Case([*coarser, level(jump, chance, on=on)], jump * chance, variance)


def in_a_category(jump: float, chance: float, values: Sequence[Any], blurs: Sequence[float] = (0.1,)) -> Case:
    """The finest level alone jumps, where b takes the last of its two `values`. The others differ smoothly."""
    mark = 1 if isinstance(values[1], str) else values[1]
    inputs = NORMALS | {"b": {"categories": values, "probabilities": [1 - chance, chance]}}
    levels = [*(level(blur=blur) for blur in blurs), lambda z: z[:, 0] + jump * (z[:, 1] == mark)]
    return Case(levels, jump * chance, 1 + jump**2 * chance * (1 - chance), inputs)


def lognormal(sigma: float, blur: float, jump: float = 0, chance: float = 0) -> Level:
    return lambda z: np.exp(sigma * (z[:, 0] + blur * z[:, 2])) + jump * (z[:, 1] > -ndtri(chance))


def cases() -> dict[str, dict[str, Case]]:
    """The constants were chosen on the first set. The second had no say in them."""
    tuned = {
        "equal": ending_in([level()], 5, 0.015),
        "equal_but_offset": ending_in([level(shift=0.3)], 10, 0.03),
        "step_apart": ending_in([level(10, float(ndtr(-2.2)), 0.01, on=0)], 10, float(ndtr(-2)), on=0),
        "blurred_step_apart": ending_in([level(5, 0.01, 0.1)], 5, 0.03),
        "central_step_apart": ending_in([level(4, 0.48, 0.05, on=0)], 4, 0.5, on=0),
        "three_levels": ending_in([level(blur=0.3), level()], 5, 0.02),
        "category": in_a_category(5, 0.02, ["calm", "storm"]),
    }
    held_out = {
        "equal_small_jump": ending_in([level()], -2, 0.03),
        "equal_huge_jump": ending_in([level()], 100, 0.01),
        "equal_to_five_digits": ending_in([level(blur=1e-5)], 8, 0.02),
        "equal_lognormal": Case([lognormal(0.5, 0), lognormal(0.5, 0, 3, 0.01)], np.exp(0.125) + 0.03),
        "coarse_level_jumps": Case([level(6, 0.02), level()], 0.0, 1.0),
        "coarse_pair_equal": Case([level(blur=0.2), level(6, 0.02, 0.2), level(6, 0.02)], 0.12, 1.7056),
        "step_down_apart": ending_in([level(-8, 0.05, 0.05)], -8, 0.03),
        "small_step_apart": ending_in([level(3, 0.1, 0.05, on=0)], 3, 0.12, on=0),
        "four_levels_step": ending_in([level(12, 0.02, blur) for blur in (0.4, 0.15, 0.05)], 12, 0.035),
        "pass_fail": Case([lambda z: 1.0 * (z[:, 0] > 0.05), lambda z: 1.0 * (z[:, 0] > 0)], 0.5, 0.25),
        "rare_integer": in_a_category(8, 0.01, [0, 1], (0.3, 0.1)),
        "category_huge_jump": in_a_category(50, 0.03, ["dry", "icy"]),
    }
    smooth = {
        "normal": Case([level(blur=0.1), level()], 0.0, 1.0),
        "proportional": Case([lambda z: 0.99 * z[:, 0], level()], 0.0, 1.0),
        "three_smooth": Case([level(blur=0.3), level(blur=0.1), level()], 0.0, 1.0),
        "lognormal": Case([lognormal(1, 0.1), lognormal(1, 0)], np.exp(0.5)),
        "sine": Case([lambda z: np.sin(z[:, 0] + 0.1 * z[:, 2]), lambda z: np.sin(z[:, 0])], 0.0),
        "square": Case([lambda z: (z[:, 0] + 0.1 * z[:, 2]) ** 2, lambda z: z[:, 0] ** 2], 1.0, 2.0),
    }
    # Until a pair meets the jump, these runs are those of `normal`. No method can tell the two apart.
    hidden = {"hidden": ending_in([level(blur=0.1)], 5, 0.02)}
    hidden["faint_step_apart"] = ending_in(
        [level(3, 0.01, 0.1)], 3, 0.03
    )  # the output's scatter hides its step
    return {"tuned": tuned, "held out": held_out, "smooth": smooth, "hidden": hidden}


class Tally(NamedTuple):
    """Shares of the replications, and the median width of their intervals."""

    covered: float
    warned: float
    covered_or_warned: float
    width: float


def tally(result: drstrat.Result, truth: float, statistic: int = 0) -> Tally:
    lower, upper = np.array([each.estimates[statistic].interval for each in result.replicates]).T
    covered = (lower <= truth) & (truth <= upper)
    warned = np.array([Kind.WARNING in map(kind_of, each.notes) for each in result.replicates])
    return Tally(covered.mean(), warned.mean(), (covered | warned).mean(), float(np.median(upper - lower)))


def main(arguments: Sequence[str] | None = None) -> None:
    known = {name: (kind, case) for kind, named in cases().items() for name, case in named.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(known), help=", ".join(known))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args(arguments)
    if not set(options.cases) <= set(known):
        parser.error(f"Choose cases from: {', '.join(known)}.")
    replications = 1 if options.quick else options.replications
    print("| Set | Case | Backend | Covered | Warned | Either | Median width | Variance: covered or warned |")
    print("|---" * 8 + "|")
    with threadpool_limits(1):
        for name in options.cases:
            kind, case = known[name]
            for backend in (drstrat.MLMC(), drstrat.MLBLUE()):
                result = drstrat.run(
                    case.problem, backend, budget=BUDGET, seed=options.seed, replications=replications
                )
                *shares, width = tally(result, case.mean)
                has_variance = case.variance and len(result.estimates) > 1
                of_variance = (
                    f"{tally(result, case.variance, 1).covered_or_warned:.1%}" if has_variance else ""
                )
                cells = [
                    kind,
                    name,
                    backend.name,
                    *(f"{each:.1%}" for each in shares),
                    f"{width:.3f}",
                    of_variance,
                ]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
