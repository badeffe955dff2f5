"""What the min-max equalizes among the input models: it minimizes the largest w_m V_m, for weights w.

V_m is a model's worst-case variance, and L_m the least that a study of it alone would have.

    absolute   w_m = 1
    regret     w_m ∝ 1 / L_m
    blend      w_m ∝ max(1 / A, 1 / (R L_m))

A and R are the optima of the first two. So a blend minimizes the larger of what the two aims lose against their own
optima. Half of the runs for each aim would lose a factor of 2 at most.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from drstrat.helpers import checks
from drstrat.helpers.notes import some_of
from inner_solvers.arrays import Array

BALANCES = ("absolute", "regret", "blend")
NOTABLE_LOSS = 1.01  # a design that is crude sampling in all but round-off has not lost to it
LEAST_ALONE = 1e-6  # of a model's usual variance: one that alone could have none must not take every run

# The least, over all designs, of the largest weighted worst case of the models with these numbers.
Optimum = Callable[[Sequence[int], Array], float]


def checked_balance(balance: str | None) -> str | None:
    return None if balance is None else checks.choice("balance", balance, BALANCES)


def is_absolute(balance: str | None, models: int) -> bool:
    """Whether all weights are 1. With one model, every balance is the same."""
    return balance in (None, "absolute") or models == 1


def model_weights(balance: str | None, optimum: Optimum, usual: Array) -> Array:
    """w, with its largest at 1. `usual` are the models' variances under any ordinary design."""
    models, ones = range(len(usual)), np.ones(len(usual))
    if is_absolute(balance, len(models)):
        return ones
    alone = np.maximum([optimum([each], ones[:1]) for each in models], LEAST_ALONE * usual)
    if not alone.any():
        return ones
    alone[alone == 0] = alone.max()  # it has no variance under any design
    weights = alone.min() / alone
    if balance == "blend":
        absolute, regret = (max(optimum(models, each), (each * alone).max()) for each in (ones, weights))
        weights = np.maximum(1 / absolute, weights / regret)
    return weights / weights.max()


def crude_variances(ratios: Array, masses: Array, squares: Array, means: Array | float) -> Array:
    """That of one run which is drawn from the mean of the models: E[ratio · (g − c)²] − E[g − c]².

    The first three are (..., points): a model's chance over the mean of all, its chance, and E[(g − c)² | x].
    `means` are E[g − c].
    """
    return np.sum(masses * ratios * squares, axis=-1) - means**2


def over_their_mean(masses: Array) -> Array:
    """Each model's likelihood ratio at each point, if runs are drawn from the mean of the models."""
    mixture = masses.mean(axis=0)
    return np.divide(masses, mixture, out=np.zeros(masses.shape), where=mixture > 0)


def losses_note(losses: Mapping[str, float]) -> list[str]:
    """`losses` are variances under `absolute`, each over that of crude sampling with as many runs."""
    losers = sorted((name for name in losses if losses[name] > NOTABLE_LOSS), key=lambda name: -losses[name])
    named = some_of([f"{name} ({losses[name]:.3g} times)" for name in losers])
    note = (
        f"This design is expected to have more variance than crude sampling from the mean of the models for {named}. "
        "Under balance=absolute, the runs serve the largest worst-case variance. balance=regret gives each model "
        "an equal say."
    )
    return [note] if losers else []
