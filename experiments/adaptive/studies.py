"""Many whole studies of one case, and what they show."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import drstrat
from drstrat.cli.threads import cores, one_thread
from drstrat.dr_strat.adaptive.judging import diagonal_form
from experiments.adaptive.cases import Case, case_named
from experiments.adaptive.exact import Watched
from inner_solvers.arrays import Array


@dataclass(frozen=True)
class Study:
    estimates: Sequence[drstrat.Estimate]
    covariance: Array  # exact, of the cells' means
    reported_worst: float
    true_worst: float
    seconds: float


def run_study(name: str, data: Path, seed: int, options: Mapping[str, Any]) -> Study:
    case = case_named(name, data)
    backend = Watched(case.moments, case.ambiguity, **options)
    with one_thread():
        started = time.process_time()
        result = backend.run(case.problem, budget=case.budget, seed=seed, simulator=case.simulator)
        seconds = time.process_time() - started
        covariance = backend.covariance()
        assert result.allocation is not None
        true_worst = worst_variance(case, covariance)
    return Study(result.estimates, covariance, result.allocation.variance, true_worst, seconds)


def run_studies(name: str, data: Path, seeds: range, options: Mapping[str, Any]) -> list[Study]:
    return Parallel(cores())(delayed(run_study)(name, data, seed, options) for seed in seeds)


def worst_variance(case: Case, covariance: Array) -> float:
    """The largest qᵀ C q found over the sets, at the pmfs that are worst for C's diagonal."""
    form, rng = diagonal_form(np.maximum(np.diag(covariance), 0)), np.random.default_rng(0)
    pmfs = np.vstack([members.worst_case(form, rng).maxima for members in case.ambiguity.sets(case.problem)])
    return float(_variances(pmfs, covariance).max())


def _variances(pmfs: Array, covariance: Array) -> Array:
    return np.einsum("mi,ij,mj->m", pmfs, covariance, pmfs)


def crude_variances(case: Case) -> Array:
    """One plain sample from the mean of the models. A mean is measured from its true value, at no cost."""
    means, variances = case.cell_moments()
    pmfs = case.problem.nominal
    truths = pmfs @ means
    centers = np.zeros(len(pmfs)) if case.problem.is_indicator else truths
    squares = variances + (means - centers[:, None]) ** 2
    return ((pmfs**2 / pmfs.mean(axis=0) * squares).sum(axis=1) - (truths - centers) ** 2) / case.budget


def summary(case: Case, studies: Sequence[Study]) -> dict[str, Any]:
    """Each array has an entry for each input model."""
    truths = case.problem.nominal @ case.cell_moments()[0]
    values = np.array([[each.value for each in study.estimates] for study in studies])
    ends = np.array([[each.interval for each in study.estimates] for study in studies])
    covariance = np.mean([study.covariance for study in studies], axis=0)
    variances = _variances(case.problem.nominal, covariance)
    worst = worst_variance(case, covariance)
    ratios = np.array(
        [[study.reported_worst / true for true in (worst, study.true_worst)] for study in studies]
    )
    crude = crude_variances(case)
    return {
        "studies": len(studies),
        "truth": truths,
        "crude ÷ ours": crude / variances,
        "the same, by the estimates' scatter": crude / np.mean((values - truths) ** 2, axis=0),
        "true worst case": worst,
        "the mean of each study's own": np.mean([study.true_worst for study in studies]),
        "reported within a factor of 2 of it, and of the study's own": np.mean(
            (ratios > 0.5) & (ratios < 2), axis=0
        ),
        "bias in standard errors": (values.mean(axis=0) - truths) / np.sqrt(variances / len(studies)),
        "coverage": np.mean((ends[..., 0] <= truths) & (truths <= ends[..., 1]), axis=0),
        "median width ÷ ideal": np.median(np.ptp(ends, axis=-1), axis=0) / (3.92 * np.sqrt(variances)),
        "median CPU seconds": np.median([study.seconds for study in studies]),
    }
