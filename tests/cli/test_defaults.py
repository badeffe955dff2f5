"""The command and the Python API share their defaults."""

import inspect

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import drstrat
from drstrat.cli.build import build, target
from drstrat.cli.choices import PACKAGED
from drstrat.driver.defaults import default_backend
from drstrat.ledger.identity import identity
from drstrat.ledger.offline import MadeElsewhere
from drstrat.mlmc.optimize.backend import Optimization
from tests.cli.test_every_config import CHOICES, WITH_CHOICE

# A choice that is a named variant of a class, with the keys that make it one. None stands for all.
VARIANTS = {
    "backend=monte_carlo": {"finest_only"},
    "backend=tree_published": None,
    "outer=bo_plain": {"use_cuts"},
    "surrogate=gp_raw": {"inputs", "outcome"},
    "strata=univariate": {"method"},
    "acquisition=knowledge_gradient": {"num_fantasies"},  # BoTorch's own class
    "problem=continuous": {"name"},
    "problem=multilevel": {"name", "objective"},  # which it spells out
}
ONLY_THE_COMMANDS = {"task", "report", "sweep_dir", "allocation", "suite", "blocks", "truth"}


def settings_of(*overrides):
    with initialize_config_dir(str(PACKAGED), version_base=None):
        return OmegaConf.to_container(compose("config", list(overrides)), resolve=True)


def defaults_of(function):
    """Those of a class include the arguments that it passes on to its bases."""
    found = {}
    for each in reversed(function.__mro__[:-1]) if inspect.isclass(function) else [function]:
        found |= {name: one.default for name, one in inspect.signature(each).parameters.items()}
    return found


def is_built(key):
    return key == "face" or (PACKAGED / key).is_dir()


def plain(value):
    """Null, empty and all-null settings all say that nothing is set."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None and key[0] != "_"} or None
    return [plain(item) for item in value] or None if isinstance(value, list | tuple) else value


def differing(node, defaults):
    """The keys whose values are not the defaults. An argument with no default cannot differ."""
    return {
        key
        for key, value in node.items()
        if not key.startswith("_")
        and defaults[key] is not inspect.Parameter.empty
        and plain(value) != plain(defaults[key])
    }


@pytest.mark.parametrize("choice", CHOICES)
def test_each_key_of_a_choice_is_its_arguments_default(choice):
    group = choice.split("=")[0]
    node = settings_of(choice)[group]
    if "_target_" not in node:
        assert "acquisition" in node or choice in ("simulator=own", "simulator=offline", "strata=given")
        return
    # The other groups' choices are compared below, as objects.
    own = {key: value for key, value in node.items() if not is_built(key)}
    passed_on = defaults_of(drstrat.AdaptiveDRStrat) if choice == "backend=default_continuous" else {}
    found = differing(own, passed_on | defaults_of(target(group, node)))
    expected = VARIANTS.get(choice, set())
    assert found if expected is None else found == expected


@pytest.mark.parametrize(
    "choice", [each for each in CHOICES if each.startswith(("backend", "optimizer", "outer"))]
)
def test_the_groups_default_choices_build_what_python_does(choice):
    group = choice.split("=")[0]
    node = settings_of(choice)[group]
    variant = VARIANTS.get(choice, set())
    keys = [key for key in node if key[0] != "_"] if variant is None else variant
    in_python = target(group, node)(**{key: build(key, node[key]) for key in keys})
    problem = drstrat.problems.toy()
    assert identity(problem, build(group, node), None, 0, 1) == identity(problem, in_python, None, 0, 1)


def test_each_key_of_the_main_config_is_the_default_of_all_that_it_feeds():
    settings = {key: value for key, value in settings_of().items() if not is_built(key)}
    elsewhere = defaults_of(MadeElsewhere)
    fed = [
        *map(defaults_of, (drstrat.run, drstrat.allocate, drstrat.estimate, drstrat.DRStrat)),
        defaults_of(Optimization)
        | {"estimator": "weighted"},  # its own is a backend, which another key feeds
        {"output_column": elsewhere["column"], "threshold": None},
    ]
    assert settings.keys() - {key for defaults in fed for key in defaults} <= ONLY_THE_COMMANDS
    for defaults in fed:
        assert not differing({key: settings[key] for key in settings.keys() & defaults.keys()}, defaults)


@pytest.mark.parametrize("choice", [each for each in CHOICES if each.startswith("problem=")])
def test_each_problem_has_one_default_backend(choice):
    settings = settings_of(choice, *WITH_CHOICE.get(choice, []))
    problem = build("problem", settings["problem"])
    usual = default_backend(problem)
    usual = usual.estimator if settings["task"] == "optimize" else usual
    assert type(build("backend", settings["backend"])) is type(usual)
