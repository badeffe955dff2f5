from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from drstrat.problems.laws.designs import latin_hypercube, oa_levels, oa_rows, oa_size, orthogonal_hypercube


def is_latin(unit):
    return np.all(np.sort((unit * len(unit)).astype(int), axis=0) == np.arange(len(unit))[:, None])


def test_a_latin_hypercube_has_one_row_in_each_slice():
    assert is_latin(latin_hypercube(np.random.default_rng(0), 37, 4))


@pytest.mark.parametrize(("count", "dimensions"), [(4, 3), (169, 14), (200, 4), (340, 10), (1200, 3)])
def test_arrays_are_latin_and_balance_every_pair(count, dimensions):
    unit = orthogonal_hypercube(np.random.default_rng(0), count, dimensions)
    q, rows = oa_levels(count, dimensions), oa_rows(count, dimensions)
    assert unit.shape == (count, dimensions) and rows >= 0.95 * count
    assert is_latin(unit[:rows]) and is_latin(unit[rows:])
    for a, b in combinations((unit[:rows].T * q).astype(int), 2):
        assert np.all(np.bincount(a * q + b, minlength=q * q) == rows // q**2)


def test_each_row_is_uniform_on_the_whole_cube():
    rng = np.random.default_rng(0)
    rows = np.array([orthogonal_hypercube(rng, 9, 3)[4] for _ in range(1500)])
    assert stats.chisquare(np.histogramdd(rows, 3, [(0, 1)] * 3)[0].ravel()).pvalue > 0.001


def test_too_many_inputs_for_an_array_give_a_latin_hypercube():
    assert oa_rows(700, 50) == 0 and oa_size(700, 50) == 700
    assert is_latin(orthogonal_hypercube(np.random.default_rng(0), 700, 50))


def test_the_pilot_sizes_of_the_three_examples():
    assert [oa_size(172, 3), oa_size(199, 4), oa_size(315, 10)] == [169, 196, 338]
