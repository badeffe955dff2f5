from itertools import product

import numpy as np
import pytest

from drstrat.sampling.allocation import allocate_runs, batch_sizes, round_to_total


@pytest.mark.parametrize("seed", range(10))
def test_rounding_gives_the_nearest_whole_numbers_with_that_total(seed):
    amounts = 9 * np.random.default_rng(seed).dirichlet(np.ones(4))
    candidates = [np.array(counts) for counts in product(range(10), repeat=4) if sum(counts) == 9]
    nearest = min(candidates, key=lambda counts: np.sum((counts - amounts) ** 2))
    assert round_to_total(amounts, 9).tolist() == nearest.tolist()


def test_of_equal_remainders_the_first_goes_up():
    assert round_to_total(np.full(4, 1.5), 6).tolist() == [2, 2, 1, 1]


@pytest.mark.parametrize("runs", range(6, 20))
def test_a_cell_with_no_mass_gets_no_run(runs):
    counts = allocate_runs(np.array([0, 0.1, 0.2, 0, 0.7]), np.ones(5), runs, defensive=0.2, least=2)
    assert counts.sum() == runs
    assert counts[[0, 3]].tolist() == [0, 0]
    assert counts[[1, 2, 4]].min() >= 2


def test_batches_are_as_equal_as_can_be():
    assert batch_sizes(11, 3) == [4, 4, 3]
