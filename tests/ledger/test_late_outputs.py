"""Outputs that come back late, twice or corrected."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat import DrstratError
from drstrat.problems import problem18, toy, tree_example1
from tests.ledger.test_offline import STUDIES, TwoBatches, figures


class Away:
    """A study whose runs are made elsewhere. `made` holds the true output of every run that was handed out."""

    def __init__(self, problem, backend, budget, folder="study"):
        self.simulator, problem.simulator = problem.simulator, None
        self.step = lambda outputs=None, **more: drstrat.allocate(
            problem, backend, budget=budget, study_dir=folder, outputs=outputs, **more
        )
        self.made = pd.DataFrame({"run": [], "output": []})
        self.result = self.step()

    def make(self):
        outputs = self.simulator(self.result.runs)
        batch = pd.DataFrame({"run": len(self.made) + 1 + np.arange(len(outputs)), "output": outputs})
        self.made = pd.concat([self.made, batch], ignore_index=True)
        return batch

    def give(self, outputs, **more):
        self.result = self.step(outputs, **more)
        return self.result

    def finish(self):
        while not self.result.estimates:
            self.give(self.make())
        return self.result

    def stored(self):
        return pd.read_csv(drstrat.export("study"))["output"].to_numpy()


def with_gaps(batch):
    return batch.assign(output=batch["output"].where(batch["run"] % 7 != 2))


@pytest.mark.parametrize(
    "name", ["OptiTreeStrat", "WAMKSIS", "AdaptiveSS", "paid pilot", "MLMC", "rare event"]
)
def test_late_outputs_are_taken_and_later_batches_stand(name):
    make_problem, make_backend, budget = STUDIES[name]
    away = Away(make_problem(), make_backend(), budget)
    first = away.make()
    handed_out = away.give(with_gaps(first)).runs
    assert np.array_equal(away.give(first[first["run"] == 2]).runs.inputs, handed_out.inputs)
    away.give(away.make())
    away.give(first)
    result = away.finish()
    np.testing.assert_array_equal(away.stored(), away.made["output"])
    assert not any("to fail" in note for note in result.notes)


@pytest.mark.parametrize(
    ("make", "backend", "budget"),
    [
        (toy, drstrat.Neyman(drstrat.Nominal()), 50),
        (tree_example1, drstrat.Sobol(), 64),
        (tree_example1, drstrat.OptiTreeStrat(batches=1), 200),
    ],
)
@pytest.mark.parametrize("form", ["whole", "only the late", "array"])
def test_a_last_batch_that_is_completed_gives_the_unbroken_study(make, backend, budget, form):
    whole = drstrat.run(make(), backend, budget=budget)
    away = Away(make(), backend, budget)
    while len(batch := away.make()) and len(away.made) < len(whole.runs):
        away.give(batch)
    gapped = batch.assign(output=[np.nan, *batch["output"][1:]])
    away.give(gapped)
    late = batch.assign(output=batch["output"].where(gapped["output"].isna()))
    outputs = {"whole": batch, "only the late": late, "array": batch["output"].to_numpy()}[form]
    assert figures(away.give(outputs)) == figures(away.give(outputs)) == figures(whole)
    away.give(gapped)  # an earlier delivery takes nothing back
    np.testing.assert_array_equal(away.stored(), whole.outputs)


def test_late_outputs_cure_a_batch_that_had_too_few():
    backend = drstrat.MLBLUE()
    away = Away(problem18(), backend, 14)
    first = away.make()
    with pytest.raises(DrstratError, match="late or corrected ones can still be given"):
        away.give(first.assign(output=first["output"].where(first["run"] < 3)))
    away.give(first)
    assert figures(away.finish()) == figures(drstrat.run(problem18(), backend, budget=14))


def test_a_completed_array_is_not_taken_for_the_next_batch_of_its_size():
    away = Away(tree_example1(), TwoBatches(), 10)
    first = away.make()
    away.give(with_gaps(first)["output"].to_numpy())
    assert "chosen the awaited batch again" in away.give(first["output"].to_numpy()).notes[-1]
    assert "read back already" in away.give(first["output"].to_numpy()).notes[-1]
    assert figures(away.finish()) == figures(drstrat.run(tree_example1(), TwoBatches(), budget=10))


def test_one_table_may_hold_every_batch_so_far():
    backend = drstrat.OptiTreeStrat(batches=2)
    away = Away(tree_example1(), backend, 200)
    away.give(with_gaps(away.make()))
    while not away.result.estimates:
        away.make()
        away.give(away.made)
    np.testing.assert_array_equal(away.stored(), away.made["output"])


def test_a_backend_that_cannot_keep_its_later_runs_refuses_and_loses_nothing():
    away = Away(tree_example1(), TwoBatches(), 10)
    first = away.make()
    away.give(np.ones(5))
    before = figures(away.finish())
    with pytest.raises(DrstratError, match="cannot keep those runs"):
        away.give(first, vouch="they were placeholders")
    assert figures(away.step()) == before


def test_each_named_output_may_be_late_or_corrected():
    quantities = {"p": {"of": "y", "above": 0}, "m": {"of": "d"}}
    problem = drstrat.ContinuousProblem(inputs={"a": {"family": "norm"}}, quantities=quantities)
    backend = drstrat.AdaptiveDRStrat(batches=2, learn_from="nothing")

    def step(table=None, **more):
        return drstrat.allocate(problem, backend, budget=40, study_dir="study", outputs=table, **more)

    def filled():
        return pd.read_csv("study/design.csv").eval(
            "output_y = a\noutput_d = 5 + a / 100\noutput_spare = 1.0"
        )

    step()
    first = filled()
    step(first.assign(output_d=first["output_d"].where(first["run"] > 3)))
    last = filled()
    step(last.assign(output_d=1000 * last["output_d"]))
    assert "late outputs of 3 runs" in step(first).notes[-1]
    for wrong in (last, first.assign(output_spare=2.0), first.assign(output_y=[np.nan, *first["a"][1:]])):
        with pytest.raises(DrstratError, match=r"another output.*vouch="):
            step(wrong)
    step(last, vouch="the unit was wrong")
    result = step()
    assert result.estimates[1].value == pytest.approx(5, abs=0.02)
    assert any("corrected" in note and "the unit was wrong" in note for note in result.notes)


def test_gaps_may_be_filled_in_the_finished_design_where_it_lies():
    away = Away(tree_example1(), drstrat.Sobol(), 64)
    design, outputs = Path("study/design.csv"), away.make()
    for table in (with_gaps(outputs), outputs):
        pd.read_csv(design).assign(output=table["output"]).to_csv(design, index=False)
        result = away.give(design)
    assert figures(result) == figures(drstrat.run(tree_example1(), drstrat.Sobol(), budget=64))
    assert len(list(Path("study").glob("batch-*.csv"))) == 2
