"""How often does the inner search miss the worst case? Run as `python -m experiments.inner_solvers.reliability`.

Each random problem is taken at its optimal allocation, where many local maxima nearly tie. A cold search
at effort 1 is compared with the best of: a search at a far higher effort; plain ascents from thousands
of random directions (for a family, differential evolution); the value that the outer search found; and,
for moments on a line, enumeration.
"""

import argparse
import itertools
import time
from collections.abc import Iterator

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import drstrat
from drstrat.dr_strat.ambiguity.base import Ambiguity
from inner_solvers import AmbiguitySet, ConvexSet, MomentSet, ParametricSet, VarianceForm
from inner_solvers.arrays import TINY, Array, row_blocks

LIMIT = 5e-4  # a cold search that falls short by a larger share has missed
MOST_STEPS = 100  # of a plain ascent
LEAST_RISE = 1e-7  # a step that gains a smaller share ends it
ARC_POINTS = 21  # at which the enumeration tries the lower arc
# name: (dimensions, the share of --problems that it gets)
KINDS = {
    "l2": (1, 1.0),
    "wasserstein": (1, 1.0),
    "moment": (1, 1.0),
    "parametric": (1, 1.0),
    "total_variation": (1, 1.0),
    "chi2": (1, 1.0),
    "kl": (1, 1.0),
    "wasserstein-order2": (1, 0.25),
    "wasserstein-2d": (2, 0.25),
    "moment-2d": (2, 0.1),
}
BOXES = {
    "normal": {"loc": (-2, 2), "scale": (0.3, 1.5)},
    "rayleigh": {"loc": (-3.5, -1.5), "scale": (1, 3)},
    "weibull": {"c": (1.5, 5), "loc": (-4, -2), "scale": (2, 4)},
}


def random_problem(rng: np.random.Generator, dimensions: int) -> drstrat.DiscreteProblem:
    """20 to 60 points, two bumpy input models, and a smooth or a rough response."""
    if dimensions == 1:
        points = int(rng.integers(20, 61))
        gaps = rng.uniform(0.3, 1.7, points) if rng.random() < 0.5 else np.ones(points)
        x = np.cumsum(gaps)[:, None]
        strata = np.arange(points) * rng.integers(3, 9) // points
    else:
        side = int(rng.integers(5, 8))
        points = side**2
        x = np.column_stack(np.divmod(np.arange(points), side)).astype(float)
        strata = (x * rng.integers(2, 4) // side).astype(int) @ [3, 1]
    x = 6 * (x - x.min(axis=0)) / np.ptp(x, axis=0) - 3
    models = {}
    for name in "ab":
        distances = ((x - rng.normal(0, 0.4, dimensions)) ** 2).sum(axis=1)
        width = rng.uniform(0.9, 1.6)
        bumps = rng.normal(0, rng.uniform(0, 0.4), points)
        weights = np.exp(-distances / (2 * width**2) + bumps)
        models[name] = weights / weights.sum()
    wave = np.sin(x @ rng.normal(0, 2, dimensions) + rng.uniform(0, 6))
    signal = rng.uniform(0, 0.5) * (x**2).sum(axis=1) + wave + rng.normal(0, rng.uniform(0, 1), points) - 3
    mean = 1 / (1 + np.exp(-signal))
    second = None
    if rng.random() < 0.3:  # g is not an indicator
        mean, second = signal, signal**2 + rng.uniform(0.1, 2, points)
    return drstrat.DiscreteProblem(support=x, strata=strata, mean=mean, second_moment=second, models=models)


def random_ambiguity(rng: np.random.Generator, kind: str) -> Ambiguity:
    size = float(10 ** rng.uniform(-1, 0))
    if kind == "l2":
        return drstrat.L2(radius=0.1 * size)
    if kind == "total_variation":
        return drstrat.TotalVariation(radius=0.2 * size)
    if kind == "chi2":
        return drstrat.Chi2(radius=2 * size**2)
    if kind == "kl":
        return drstrat.KL(radius=size**2)
    if kind == "parametric":
        family = str(rng.choice(list(BOXES)))
        return drstrat.Parametric(family, BOXES[family], radius=size)
    if kind == "wasserstein-order2":
        return drstrat.Wasserstein(radius=0.6 * size, order=2)
    if kind.startswith("wasserstein"):
        return drstrat.Wasserstein(radius=0.3 * size)
    return drstrat.Moment(mean_radius=0.1 * size**2, variance_low=1 - size / 2, variance_high=1 + size / 2)


def ascend(members: ConvexSet, form: VarianceForm, directions: Array) -> float:
    """The best end of a plain ascent from each direction. No start is dropped for being behind."""
    best = 0.0
    for rows in row_blocks(*directions.shape):
        heading = directions[rows]
        values = np.full(len(heading), -1.0)
        for _ in range(MOST_STEPS):
            pmfs = members.farthest(heading / np.maximum(np.ptp(heading, axis=1, keepdims=True), TINY))
            reached = form.value(pmfs)
            if reached.max() > best and members.contains(pmfs[reached.argmax()]):
                best = float(reached.max())
            rising = reached > values * (1 + LEAST_RISE)
            if not rising.any():
                break
            heading, values = form.gradient(pmfs[rising]), reached[rising]
    return best


def random_directions(form: VarianceForm, rng: np.random.Generator, count: int) -> Array:
    """Dense and sparse directions, half of them scaled by the root of the form's diagonal."""
    shape = (count, len(form.mean))
    directions = rng.standard_normal(shape)
    sparse = rng.random(shape) * (rng.random(shape) < rng.uniform(1, 6, (count, 1)) / shape[1])
    directions[count // 2 :] = sparse[count // 2 :]
    directions[::2] *= np.sqrt(form.diagonal)
    return directions


def line_candidates(members: MomentSet) -> Iterator[Array]:
    """Pmfs on every three points, with moments at the region's top corners or along its lower arc."""
    z = members.whitened[:, 0]
    low, high = members.variance_low, members.variance_high
    widest = np.sqrt(min(members.mean_radius, (high - low) / 2))
    on_arc = [(m, low + 2 * m**2) for m in np.linspace(-widest, widest, ARC_POINTS)]
    targets = [*on_arc, (-widest, high), (widest, high)]
    triples = np.array(list(itertools.combinations(range(len(z)), 3)))
    a, b, c = z[triples], z[np.roll(triples, 1, axis=1)], z[np.roll(triples, 2, axis=1)]
    for m, s in targets:
        masses = (s - (b + c) * m + b * c) / ((a - b) * (a - c))  # Lagrange interpolation
        valid = (masses >= 0).all(axis=1)
        pmfs = np.zeros((valid.sum(), len(z)))
        np.put_along_axis(pmfs, triples[valid], masses[valid], axis=1)
        yield pmfs


def evolve(members: ParametricSet, form: VarianceForm, rng: np.random.Generator, starts: int) -> float:
    """Differential evolution over the box, from the best of many random parameters."""
    low, high = members.bounds

    def loss(columns: Array) -> Array:
        return -np.log(form.value(members.members(columns.T)))

    sample = rng.uniform(low, high, (10 * starts, len(low)))
    fittest = sample[np.argsort(loss(sample.T))[:100]]
    options = {"tol": 1e-8, "vectorized": True, "updating": "deferred", "polish": False}
    found = optimize.differential_evolution(
        loss, optimize.Bounds(low, high), init=fittest, rng=rng, **options
    )
    return float(np.exp(-found.fun))


def long_search(members: AmbiguitySet, form: VarianceForm, rng: np.random.Generator, starts: int) -> float:
    values = [members.worst_case(form, rng, effort=10).variance]
    if isinstance(members, ParametricSet):
        values.append(evolve(members, form, rng, starts))
    if isinstance(members, ConvexSet):
        values.append(ascend(members, form, random_directions(form, rng, starts)))
    if isinstance(members, MomentSet) and members.whitened.shape[1] == 1:
        # The ascents reach the maxima between the arc's grid points, and those on two points.
        tops = np.vstack([pmfs[np.argsort(-form.value(pmfs))[:10]] for pmfs in line_candidates(members)])
        values += [float(form.value(tops).max()), ascend(members, form, form.gradient(tops))]
    return max(values)


def run_trial(kind: str, seed: int, starts: int, repeats: int) -> tuple[Array, float]:
    """The excess of the long search over each cold search (models, repeats), and a cold search's CPU time."""
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, KINDS[kind][0])
    ambiguity = random_ambiguity(rng, kind)
    method = drstrat.DRStrat(ambiguity, outer=drstrat.CuttingPlane())
    allocation = drstrat.allocate(problem, method, budget=200, seed=seed).allocation
    form = problem.form(allocation.continuous, allocation.reference)
    sets = ambiguity.sets(problem)
    began = time.process_time()
    cases = [[members.worst_case(form, rng) for _ in range(repeats)] for members in sets]
    seconds = (time.process_time() - began) / (len(sets) * repeats)
    for members, row in zip(sets, cases, strict=True):
        if not all(members.contains(case.pmf) for case in row):
            raise RuntimeError(f"{kind}, seed {seed}: a worst case lies outside its set.")
    found = np.array([[case.variance for case in row] for row in cases])
    best = np.maximum([long_search(members, form, rng, starts) for members in sets], found.max(axis=1))
    best[best.argmax()] = max(best.max(), allocation.variance_continuous)
    return best[:, None] / found - 1, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1000, help="the first problem's seed")
    parser.add_argument("--starts", type=int, default=1000, help="random directions in the long search")
    parser.add_argument("--repeats", type=int, default=1, help="cold searches for each input model")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--quick", action="store_true", help="two problems, and a shorter search")
    options = parser.parse_args()
    if options.quick:
        options.problems, options.starts, options.repeats = 2, 200, 1
    print("| Set | Problems | Searches | Missed by over 0.05% | Largest excess | CPU seconds a search |")
    print("|---|---|---|---|---|---|")
    failed = []
    for kind in options.kinds:
        seeds = range(options.seed, options.seed + max(1, round(options.problems * KINDS[kind][1])))
        with threadpool_limits(1):
            trials = [run_trial(kind, seed, options.starts, options.repeats) for seed in seeds]
        excess = np.array([excess for excess, _ in trials])
        failed += [
            f"{kind} {seed}" for seed, row in zip(seeds, excess, strict=True) if not row.max() <= LIMIT
        ]
        print(
            f"| {kind} | {len(seeds)} | {excess.size} | {(excess > LIMIT).sum()} | {excess.max():.4%} "
            f"| {np.mean([seconds for _, seconds in trials]):.3f} |",
            flush=True,
        )
    if failed:
        raise SystemExit(f"Missed at: {', '.join(failed)}")


if __name__ == "__main__":
    main()
