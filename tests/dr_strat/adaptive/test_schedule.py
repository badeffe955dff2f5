import numpy as np

from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH, LEAST_BUDGET, batch_sizes, schedule
from drstrat.memory import Conditions


def test_any_schedule_spends_its_budget_and_ends_in_runs_that_count():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        budget, inputs = round(LEAST_BUDGET * 10 ** rng.uniform(0, 3)), int(rng.integers(1, 40))
        count = rng.choice([None, None, 2, 3, 9, 200])
        conditions = Conditions(
            workers=int(rng.choice([1, 2, 7, 64, 5000])), is_open_ended=rng.random() < 0.5
        )
        before, learns_first = int(rng.choice([0, 0, 12, 500])), rng.random() < 0.5
        turns = schedule(
            budget, inputs, count, before, conditions=conditions, learns_first=learns_first, may_overlap=True
        )
        assert sum(each.size for each in turns) == budget and min(each.size for each in turns) >= 1
        assert count is None or len(turns) <= count
        counted = turns[0 if before else 1 :]
        if conditions.workers > 1 and not before and turns[0].overlaps:
            counted = turns[2:]  # the second is chosen before any output is known
        assert sum(each.size for each in counted if not each.only_learns) >= LEAST_BATCH, turns


def test_a_few_workers_change_nothing_in_long_batches():
    turns = schedule(500, 2, None, 0, conditions=Conditions(workers=3), learns_first=False, may_overlap=True)
    assert [each.size for each in turns] == batch_sizes(500, 2, None)
    assert not any(each.overlaps for each in turns)
