"""What the backends that grow a tree record of it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from drstrat.problems.laws.base import InputLaw
from drstrat.result import Finding
from drstrat.sampling.drawn import StratifiedRuns
from drstrat.sampling.trees.tree import Tree
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class LeafStratum(Finding):
    """A leaf, and what the last batch saw in it."""

    rule: str  # such as "1.5 < x1 ≤ 2 and x3 > 0"
    probability: float
    runs: int
    mean: float  # of g


@dataclass(frozen=True, kw_only=True, eq=False)
class LastTree(Finding):
    """The strata of the last batch."""

    tree: Tree
    leaves: list[LeafStratum]
    medians: Array  # of each input: a picture of two inputs holds the others there

    def as_details(self) -> dict[str, Any]:
        splits = [asdict(split) for split in self.tree.splits]
        return {"tree": {"splits": splits, "leaves": [leaf.as_details() for leaf in self.leaves]}}


def record_tree(tree: Tree, law: InputLaw, drawn: StratifiedRuns, g: Array) -> LastTree:
    """The runs `drawn` from the leaves of `tree` gave `g`."""
    columns = tree.rules(law.names), drawn.probabilities, drawn.counts, drawn.means(g)
    leaves = [
        LeafStratum(rule=rule, probability=float(p), runs=int(n), mean=float(mean))
        for rule, p, n, mean in zip(*columns, strict=True)
    ]
    medians = np.array([law.value_at(column, 0.0) for column in range(law.dimensions)])
    return LastTree(tree=tree, leaves=leaves, medians=medians)
