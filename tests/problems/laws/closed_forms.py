"""Correlated, lognormal, integer and categorical inputs, against closed forms."""

import numpy as np
from scipy import stats

import drstrat

STRENGTHS = np.array([1.0, 2.0, 4.0])  # of steel, wood and rope, which a formula gets by their numbers
SHARES = np.array([0.5, 0.3, 0.2])


def cases() -> dict[str, tuple[drstrat.ContinuousProblem, float]]:
    """Each problem with its exact probability."""
    correlated = drstrat.ContinuousProblem(
        inputs={
            name: {"family": "norm", "mean": 1, "std": std} for name, std in (("a", 1), ("b", 2), ("c", 1))
        },
        correlation={"a": {"b": 0.6, "c": -0.3}},
        simulator=drstrat.Formula(lambda x, u: x.sum(axis=1)),
        output={"above": 7},
    )
    lognormal = drstrat.ContinuousProblem(
        inputs={"load": {"family": "lognormal", "mean": 100, "std": 30}},
        simulator=drstrat.Formula(lambda x, u: x[:, 0]),
        output={"above": 150},
    )
    mixed = drstrat.ContinuousProblem(
        inputs={
            "bolts": {"family": "randint", "low": 1, "high": 5},
            "material": {"categories": dict(zip(("steel", "wood", "rope"), SHARES.tolist(), strict=True))},
            "depth": 2.5,
            "wear": {"family": "norm"},
        },
        simulator=drstrat.Formula(lambda x, u: x[:, 0] * STRENGTHS[x[:, 1].astype(int)] + x[:, 2] * x[:, 3]),
        output={"above": 12},
    )
    log_variance = np.log(1.09)
    return {
        "correlated": (correlated, stats.norm.sf(4 / np.sqrt(6 + 2.4 - 0.6))),
        "lognormal": (lognormal, stats.norm.sf((np.log(1.5) + log_variance / 2) / np.sqrt(log_variance))),
        "mixed": (mixed, stats.norm.sf((12 - np.outer(range(1, 5), STRENGTHS)) / 2.5).mean(axis=0) @ SHARES),
    }
