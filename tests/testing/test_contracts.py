"""Every built-in part meets its contract, and broken ones do not."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml
from botorch.acquisition import PosteriorMean

import drstrat
from drstrat import testing
from drstrat.cli.build import build, target
from drstrat.dr_strat.outer.bayesian import made_up_history
from drstrat.errors import PluginError
from inner_solvers import L2Ball, WorstCase
from tests.dr_strat.ambiguity.test_plugins import made_of
from tests.paths import ROOT

CONF = ROOT / "conf"

SOLVING_EACH_BATCH = (
    "dr_adaptive",
    "mlblue",
    "mlmc",
    "monte_carlo",
    "score_strata",
    "surrogate_tree",
    "tree",
)
SOLVING_EACH_BATCH += ("tree_published",)


def configs(group):
    return {path.stem: loaded(path) for path in sorted(CONF.glob(f"{group}/*.yaml"))}


def loaded(path):
    node = yaml.safe_load(path.read_text("utf-8"))
    for parent in node.pop("defaults", []):
        if parent != "_self_":
            node = loaded(path.with_stem(parent)) | node
    return node


@pytest.mark.parametrize(
    ("group", "name"),
    [(group, name) for group in ("acquisition", "surrogate", "ambiguity") for name in configs(group)],
)
def test_built_in_parts(group, name):
    getattr(testing, f"check_{group}")(build(group, configs(group)[name]))


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, node in configs("backend").items()
        if issubclass(drstrat.DiscreteProblem, target(name, node).serves)
    ],
)
def test_built_in_backends(name):
    kind = target(name, configs("backend")[name])
    if (
        name in SOLVING_EACH_BATCH
    ):  # experiments/adaptive/levels.py makes 200 replications of these, with a set
        testing.check_backend(kind(ambiguity=drstrat.Nominal()), replications=40)
    else:
        testing.check_backend(kind(**{"outer": drstrat.CuttingPlane()} if name == "dr_strat" else {}))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda scores: scores * torch.nan, "NaN"),
        (lambda scores: scores.unsqueeze(-1), "shape"),
        (lambda scores: scores.missing, "AttributeError"),
        (lambda scores: torch.as_tensor(np.random.default_rng().random(len(scores))), "one seed"),
    ],
)
def test_broken_acquisitions(spoil, message):
    class Broken(PosteriorMean):
        def forward(self, X):
            return spoil(super().forward(X))

    with pytest.raises(PluginError, match=f"acquisition Broken breaks.*{message}"):
        testing.check_acquisition(Broken)


def test_broken_surrogates():
    class UpsideDown(drstrat.GaussianProcess):
        name = "upside_down"

        def fit(self, history):
            history = made_up_history()
            history.values = 1 / history.values
            return super().fit(history)

    class Forgetful(drstrat.Surrogate):
        name = "forgetful"

        def fit(self, history):
            pass

    with pytest.raises(PluginError, match=r"upside_down .* larger where v is lower"):
        testing.check_surrogate(UpsideDown())
    with pytest.raises(PluginError, match=r"forgetful .* no attribute 'posterior'"):
        testing.check_surrogate(Forgetful())


class Lazy(L2Ball):
    def worst_case(self, form, rng, **options):
        return WorstCase.among(self.center[None], form)


class Unseeded(L2Ball):
    def worst_case(self, form, rng, **options):
        return WorstCase.among(self.farthest(np.random.default_rng().random((1, len(self.center)))), form)


class Modest(L2Ball):
    def reachable(self):
        return self.center > 0.01


class Credulous(L2Ball):
    def contains(self, pmf, tolerance=0):
        return True


@pytest.mark.parametrize(
    ("ball", "message"),
    [(Lazy, "a member reaches"), (Unseeded, "one seed"), (Modest, "reachable"), (Credulous, "must reject")],
)
def test_broken_sets(ball, message):
    with pytest.raises(PluginError, match=f"set Mine breaks.*{message}"):
        testing.check_ambiguity(made_of(ball))


def each_estimate(change):
    return lambda outcome: replace(outcome, estimates=[replace(e, **change(e)) for e in outcome.estimates])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda outcome: replace(outcome, cost=101), "spent 101 of a budget of 100"),
        (lambda outcome: replace(outcome, estimates=[]), "one estimate named model_1"),
        (each_estimate(lambda e: {"value": np.nan}), "NaN"),
        (each_estimate(lambda e: {"value": 1.5 * e.value, "interval": (0, 1)}), "biased"),
        (each_estimate(lambda e: {"interval": (0.9 * e.value, 1.1 * e.value)}), "hold the truth"),
        (each_estimate(lambda e: {"standard_error": np.random.default_rng().random()}), "one seed"),
    ],
)
def test_broken_backends(spoil, message):
    class Broken(drstrat.Neyman):
        name = "broken"

        def plan(self, *arguments):
            sound = super().plan(*arguments)

            def steps(rng):
                return spoil((yield from sound.steps(rng)))

            return replace(sound, steps=steps)

    with pytest.raises(PluginError, match=f"backend broken breaks.*{message}"):
        testing.check_backend(Broken(drstrat.Nominal()))
