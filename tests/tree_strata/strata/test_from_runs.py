from itertools import product

import numpy as np
import pytest

from drstrat.tree_strata.strata.from_runs import Sample, grow_from_runs, prune, subtree
from drstrat.tree_strata.strata.masses import PoolMass, ProductMass

WIDTH = 10
EVEN = ProductMass(np.full((3, WIDTH), 1 / WIDTH))
KERNEL = np.eye(WIDTH) + 1e-9


def runs(rng, count, noise):
    """Steps after bin 6 of input 1 and, beyond it, after bin 2 of input 2."""
    bins = rng.integers(WIDTH, size=(count, 3))
    g = (bins[:, 1] > 6) * (5 + 3 * (bins[:, 2] > 2)) + noise * rng.normal(size=count)
    return Sample(bins, np.array([g**0, g, g**2]))


def test_growth_finds_the_steps_and_stops():
    sample = runs(np.random.default_rng(0), 2000, 0.3)
    full = grow_from_runs(sample, EVEN, KERNEL, leaves=20, least_runs=5, least_rate=0.05)
    assert [(s.leaf, s.column, s.cut) for s in full.tree.splits] == [(0, 1, 6), (1, 2, 2)]
    assert full.probabilities == pytest.approx([1, 0.7, 0.3, 0.09, 0.21])


def test_a_pool_of_every_point_has_the_products_masses():
    pool = PoolMass(np.array(list(product(range(WIDTH), repeat=3))).T, WIDTH, WIDTH**-3)
    assert pool.parts(0, 3)[1].parts(2, 7)[0].table == pytest.approx(EVEN.parts(0, 3)[1].parts(2, 7)[0].table)


@pytest.mark.parametrize("alpha", [0, 0.001, 0.005, 0.02, 0.3, 10])
def test_the_subtree_is_the_cheapest_of_all(alpha):
    full = grow_from_runs(
        runs(np.random.default_rng(1), 150, 1.0), EVEN, KERNEL, leaves=9, least_runs=3, least_rate=0
    )

    def every_subtree(node):
        yield [node]
        if node in full.parents:
            k = full.parents.index(node)
            yield from (a + b for a, b in product(every_subtree(2 * k + 1), every_subtree(2 * k + 2)))

    tree, nodes = subtree(full, alpha)
    assert sorted(nodes) == sorted(min(every_subtree(0), key=lambda n: (full.costs[n] + alpha).sum()))
    lows, highs = (end.clip(-1, WIDTH - 1) for end in tree.boxes())
    assert ((highs - lows) / WIDTH).prod(axis=1) == pytest.approx(full.probabilities[nodes])


def test_pruning_keeps_the_steps_and_drops_noise():
    rng = np.random.default_rng(2)
    full = grow_from_runs(runs(rng, 300, 0.5), EVEN, KERNEL, leaves=25, least_runs=3, least_rate=0)
    sizes = [len(prune(full, runs(rng, 3000, 0.5), [0, 0.03, 10], 5000, rng)) for _ in range(20)]
    assert len(full.tree) == 25 and min(sizes) == 3
