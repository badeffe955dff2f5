"""Settings that lie in a container to which the runs write."""

import numpy as np
import pytest

import drstrat
from drstrat import DrstratError

PROBLEM = drstrat.ContinuousProblem(inputs={"a": {"family": "norm"}})


def physics(stiffness=1, **inputs):
    return stiffness * sum(inputs.values())


class Model:
    def __init__(self, **given):
        self.state = given


class Updates(Model):
    def __call__(self, a):
        inputs = {"a": a}
        self.state.update(inputs)
        return physics(**self.state)


class Renames(Model):
    def __call__(self, a):
        for name, value in {"wind speed": a}.items():
            self.state[name] = value
        return physics(**self.state)


class Merges(Model):
    def __call__(self, a):
        self.state = {**self.state, "load": a}
        return physics(**self.state)


class MergesInPlace(Model):
    def __call__(self, a):
        self.state |= {"load": a}
        return physics(**self.state)


class Pops(Model):
    def __call__(self, a):
        self.state["a"] = a
        output = physics(**self.state)
        self.state.pop("a")
        return output


class FillsADefault(Model):
    def __call__(self, a):
        return self.state.setdefault("stiffness", 1) * a


class Caches(Model):
    def __call__(self, a):
        self.state[f"case_{a}"] = a
        return physics(a=a, **{name: value for name, value in self.state.items() if "_" not in name})


class Positional:
    def __init__(self, kind, stiffness=1):
        self.values = kind([0.0, stiffness])

    def __call__(self, a):
        self.values[:1] = [a]
        return self.values[0] * self.values[1]


MODELS = {
    **{kind.__name__: kind for kind in Model.__subclasses__()},
    "list": lambda **given: Positional(list, **given),
    "array": lambda **given: Positional(np.array, **given),
}


def study(model, budget, folder="study"):
    simulator = drstrat.PythonSimulator(model)
    return drstrat.run(PROBLEM, drstrat.Crude(), budget=budget, simulator=simulator, study_dir=folder)


@pytest.mark.parametrize("name", MODELS)
def test_a_changed_setting_is_noticed_and_the_runs_own_writes_are_not(name):
    make = MODELS[name]
    used = make(stiffness=2.0)
    for budget, model in [(10, used), (20, used), (30, make(stiffness=2.0)), (40, used)]:
        result = study(model, budget)
    np.testing.assert_allclose(result.outputs, 2 * result.runs.inputs[:, 0])
    for changed in (make(stiffness=100.0), make()):
        with pytest.raises(DrstratError, match="another study"):
            study(changed, 50)


@pytest.mark.parametrize("kind", [Updates, Merges, FillsADefault])
def test_a_setting_that_is_changed_on_a_used_model_gets_another_automatic_folder(kind):
    model = kind()
    first, again = (study(model, 10, None) for _ in range(2))
    model.state["stiffness"] = 3
    changed = study(model, 10, None)
    assert first.study_dir == again.study_dir != changed.study_dir
    np.testing.assert_allclose(changed.outputs, 3 * first.outputs)
