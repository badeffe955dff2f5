"""One run in each slice: the chances, by enumeration and by simulation."""

import numpy as np
import pytest

from drstrat.problems.spaces.slices import cut_slices


def random_case(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 40)
    density = np.exp(rng.normal(size=size) * rng.choice([0.1, 3, 15])) * (rng.random(size) > 0.2)
    density[0] = 1.0
    return density, rng.permutation(size), int(rng.integers(1, 25))


@pytest.mark.parametrize("distinct", [False, True])
def test_the_chances_are_as_promised(distinct):
    for seed in range(300):
        density, order, count = random_case(seed)
        slices = cut_slices(density, order, count, distinct=distinct)
        due = count * density / density.sum()
        assert np.bincount(slices.numbers, slices.chances) == pytest.approx(1)
        drawn = slices.draw(np.random.default_rng(seed))
        assert density[drawn].all()
        if distinct:
            assert len(set(drawn)) == len(drawn) == min(count, np.count_nonzero(density))
            assert np.all(slices.expected >= np.minimum(due, 1) / 2 - 1e-12)
            assert np.array_equal(slices.expected > 0, density > 0)
        else:
            assert len(drawn) == count
            assert slices.expected == pytest.approx(due, abs=1e-12)


@pytest.mark.parametrize("distinct", [False, True])
def test_rows_are_drawn_as_often_as_expected(distinct):
    rng = np.random.default_rng(0)
    slices = cut_slices(np.array([9, 1, 2, 0, 3, 1, 0.2]), rng.permutation(7), 3, distinct=distinct)
    counts = np.bincount(np.concatenate([slices.draw(rng) for _ in range(4000)]), minlength=7)
    assert counts / 4000 == pytest.approx(slices.expected, abs=0.03)
