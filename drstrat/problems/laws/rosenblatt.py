"""From the unit cube to a joint law or a copula of OpenTURNS, and the check that the points follow it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.extras import import_extra
from drstrat.problems.laws.base import HALF_SOBOL_STEP
from drstrat.problems.laws.cells import EDGE
from inner_solvers.arrays import Array

TABLES = ("UserDefined", "FiniteDiscreteDistribution")
TRIALS = (
    (2**8, 2**12),
    (2**12, 2**14),
)  # our points and OpenTURNS's draws; the second only if the first fails
TOLERANCE = 0.045  # in a probability: five standard errors of the second trial, were its points independent
LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # of the quantiles at which the two are compared
ROUND_OFF = 1e-9


def transform(law: Any, unit: Array) -> Array:
    """Points that follow `law`, if those of `unit` are uniform.

    OpenTURNS's inverse Rosenblatt transform divides by densities, so a law with none is first taken apart.
    """
    law = implementation(law)
    kind = law.getClassName()
    if law.getDimension() == 1:
        return np.array(law.computeQuantile(unit[:, 0].tolist()))
    if kind == "MinCopula":
        return np.repeat(unit[:, :1], unit.shape[1], axis=1)
    if (table := table_of(law)) is not None:
        rows, masses = table
        return rows[np.cumsum(masses)[:-1].searchsorted(unit[:, 0])]
    if not law.isContinuous():
        if kind == "Mixture":
            return _of_a_mixture(law, unit)
        if kind in ("BlockIndependentCopula", "BlockIndependentDistribution"):
            blocks = law.getCopulaCollection() if law.isCopula() else law.getDistributionCollection()
            return _side_by_side(list(blocks), unit)
        if kind == "JointDistribution":
            chances = np.clip(transform(law.getCore(), unit), EDGE, 1 - EDGE)
            return _side_by_side(list(law.getDistributionCollection()), chances)
    return np.array([law.computeSequentialConditionalQuantile(point) for point in unit.tolist()])


def implementation(law: Any) -> Any:
    """The law under its own class, which OpenTURNS's `Distribution` hides."""
    return law.getImplementation() if hasattr(law, "getImplementation") else law


def table_of(law: Any) -> tuple[Array, Array] | None:
    """The sorted rows and their probabilities, if the law is a list of them."""
    law = implementation(law)
    if law.getClassName() not in (*TABLES, "Dirac"):
        return None
    rows, masses = np.array(law.getSupport()), np.array(law.getProbabilities())
    order = [row for row in np.lexsort(rows.T[::-1]) if masses[row]]
    return rows[order], masses[order] / masses.sum()


def _side_by_side(blocks: list[Any], unit: Array) -> Array:
    parts = np.split(unit, np.cumsum([block.getDimension() for block in blocks])[:-1], axis=1)
    return np.hstack([transform(block, part) for block, part in zip(blocks, parts, strict=True)])


def _of_a_mixture(law: Any, unit: Array) -> Array:
    """The first coordinate picks a part, and its place within that part's share is uniform again."""
    edges = np.r_[0, np.cumsum(law.getWeights())] / np.sum(law.getWeights())
    picks = edges[1:-1].searchsorted(unit[:, 0])
    points = np.empty_like(unit)
    for place in np.unique(picks).tolist():
        own = unit[picks == place]
        own[:, 0] = np.clip((own[:, 0] - edges[place]) / (edges[place + 1] - edges[place]), EDGE, 1 - EDGE)
        points[picks == place] = transform(law.getDistributionCollection()[place], own)
    return points


def check_draws(what: str, law: Any, from_unit: Callable[[Array], Array]) -> None:
    """Refuse unless `from_unit` agrees with OpenTURNS's own sampler, on each input and on each pair."""
    from scipy.stats import qmc

    cause = "its points do not follow it"
    try:
        for points, draws in TRIALS:
            unit = qmc.Sobol(law.getDimension(), rng=0).random(points) + HALF_SOBOL_STEP
            if _distance(from_unit(unit), _sample(law, draws)) < TOLERANCE:
                return
    except (RuntimeError, TypeError, ValueError) as error:  # OpenTURNS's words for what it cannot do
        cause = str(error)
    raise DrstratError(
        f"{what} is a {implementation(law).getClassName()}, which OpenTURNS cannot map from the unit cube ({cause}). "
        "Draw a large sample of the inputs with getSample, and give that as problem.inputs, in a DataFrame."
    )


def _sample(law: Any, count: int) -> Array:
    """The same draws each time. OpenTURNS has one generator, which is left as it was found."""
    generator = import_extra("openturns", "openturns", "A law of OpenTURNS").RandomGenerator
    state = generator.GetState()
    generator.SetSeed(0)
    try:
        return np.array(law.getSample(count))
    finally:
        generator.SetState(state)


def _distance(ours: Array, theirs: Array) -> float:
    """The largest difference in P(Xᵢ ≤ s and Xⱼ ≤ t), over all i and j and a few quantiles s and t."""
    limits = np.quantile(theirs, LEVELS, axis=0, method="lower")
    limits += ROUND_OFF * np.ptp(limits, axis=0)  # an atom lies below its own value

    def chances(points: Array) -> Array:
        below = (points[:, None] <= limits).reshape(len(points), -1).astype(np.float64)
        return below.T @ below / len(points)

    return float(np.abs(chances(ours) - chances(theirs)).max()) if np.isfinite(ours).all() else np.inf
