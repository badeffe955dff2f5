"""The keys that a continuous problem's record shares with a study's series."""

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.errors import DrstratError

DAYS = pd.date_range("2020-01-01", periods=366)
FRAME = pd.DataFrame({"when": DAYS, "knots": np.arange(366.0), "mast": np.tile(["east", "west"], 183)})
SHUFFLED = FRAME.sample(frac=1, random_state=0)


def population(frame=SHUFFLED, beside=None, inputs=None, **keys):
    models = {"m": {"path": frame, "columns": {"speed": "knots"}, **keys}, **(beside or {})}
    return drstrat.ContinuousProblem(inputs=inputs, models=models).population


def values(found, name):
    return found.table[found.models[name].rows]


def test_rows_are_put_in_time_order_and_scaled_before_any_formula():
    inputs = {"speed": {"family": "norm"}, "twice": {"formula": "2 * speed"}}
    found = population(SHUFFLED.drop(index=range(10, 20)), inputs=inputs, time="when", scale=0.5)
    kept = np.delete(np.arange(366), range(10, 20))
    assert values(found, "m") == pytest.approx(np.outer(kept, [0.5, 1]))
    gaps = np.diff(found.models["m"].times)
    assert gaps.max() == 11 * gaps.min()


def test_a_split_gives_each_season_or_label_a_model_with_the_records_radius():
    seasons = population(split="season", radius=0.1)
    assert list(seasons.models) == ["m_DJF", "m_MAM", "m_JJA", "m_SON"]
    assert values(seasons, "m_DJF")[:, 0].tolist() == FRAME.knots[DAYS.month.isin([12, 1, 2])].tolist()
    assert seasons.models["m_SON"].radius == 0.1
    masts = population(FRAME, columns=None, split="mast")
    assert masts.names == ("knots",)
    assert values(masts, "m_west")[:, 0].tolist() == list(range(1, 366, 2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"frame": FRAME[["knots"]], "split": "month"}, "shows no dates"),
        ({"frame": FRAME[:32], "split": "month"}, "1 complete rows for Feb"),
        ({"columns": ["knots", "mast"], "scale": [1, 2]}, "mast too, which is a label"),
        ({"split": "mast", "beside": {"m_east": {"path": FRAME, "columns": ["knots"]}}}, "named 'm_east'"),
    ],
)
def test_a_wrong_key_is_refused_in_words(keys, message):
    with pytest.raises(DrstratError, match=message):
        population(**keys)
