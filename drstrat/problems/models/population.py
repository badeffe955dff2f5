"""All the input models of a problem, as weights on one pool of inputs.

A pool holds the population's table first: the rows that can be run, or the measured records. After it come points that
are drawn from a known mixture of the models that have laws. Such a model weighs each by its density over the mixture's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from drstrat.estimates import POOL_BLOCKS
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.models.family import KEPT_FACTORS, LawFamily, Points
from drstrat.problems.models.model import InputModel
from drstrat.problems.spaces.features import Features
from drstrat.problems.spaces.focus import NOT_FOUND, Focus
from drstrat.problems.spaces.kinds import Explored, InputSpace, Laws, Rows
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from inner_solvers.arrays import Array

EVEN_SHARE = (
    0.1  # of a table of runs' reference law: on all its rows alike, so that any new site can be answered
)
KEPT_FOR_A_TABLE = 4 * KEPT_FACTORS  # which serves every batch
MODELS_IN_A_POOL = 256  # of the usual size, which then has four points of each in each block


@dataclass(frozen=True, kw_only=True, eq=False)
class Population:
    """It is an `InputSpace` of one cell, whose law is a mixture of all the models and the corners of their boxes."""

    models: Mapping[str, InputModel]
    names: tuple[str, ...]  # of the inputs
    types: InputTypes = ()
    derived: tuple[int, ...] = ()
    table: Array | None = None  # (rows, inputs)
    log_volumes: Array | None = None  # if only the table's rows can be run: 1 over the density that each had
    source: Mapping[str, Any] = field(
        default_factory=dict
    )  # that table's settings, from which `replay` reads
    own_space: InputSpace | None = None  # of a problem with one law and no `models`
    notes: Sequence[str] = ()

    uncertain = 0

    @property
    def has_boxes(self) -> bool:
        return any(len(each.doubted) for each in self.models.values())

    @property
    def can_focus(self) -> bool:
        return self._drawn is not None and self._drawn.can_focus

    @property
    def is_drawn(self) -> bool:
        """Whether each batch has a pool of its own, and not the table alone."""
        return self._drawn is not None

    def stretched(self, factors: Sequence[float]) -> Self:
        """With each model's box stretched by its factor. With 0, only its middle is left."""
        pairs = zip(self.models.items(), factors, strict=True)
        return replace(self, models={name: model.stretched(factor) for (name, model), factor in pairs})

    def pool(self, focuses: Sequence[Focus | None], size: int, rng: np.random.Generator) -> Pool:
        if self._drawn is None:
            return self.whole
        drawn = self._drawn.pool(focuses, round(size * max(len(self.models) / MODELS_IN_A_POOL, 1)), rng)
        return drawn if self.own_space is not None else self._as_a_pool(drawn)

    @property
    def dimensions(self) -> int:
        """Of the unit cube that the mixture of the laws is drawn from."""
        return 1 + max(family.example.random_dimensions for family, _, _ in self._components)

    @property
    def share_of_records(self) -> float:
        return float(np.mean([each.rows is not None for each in self.models.values()]))

    def pool_at(self, unit: Array) -> Pool:
        """The table, and then the mixture at each point of `unit`, which must be uniform on that cube."""
        places = np.arange(len(unit))
        drawn = Pool(
            inputs=self._from_unit(unit),
            cells=np.zeros_like(places),
            shares=np.full(len(unit), 1 / len(unit)),
            blocks=places % POOL_BLOCKS,
            scores=np.empty((len(unit), 0)),
        )
        return self._as_a_pool(drawn)

    def _as_a_pool(self, drawn: Pool) -> Pool:
        with np.errstate(divide="ignore"):
            drawn = replace(drawn, log_volumes=np.log(drawn.shares) - self._log_mixture(drawn.inputs))
        return drawn if self.table is None else self._after_the_table(drawn)

    def features(self, *, stretches_ends: bool) -> Features:
        if self.own_space is not None:
            return self.own_space.features(stretches_ends=stretches_ends)
        typical = self.pool([None], USUAL_POOL, np.random.default_rng(0)).inputs
        return Features(typical, None, uncertain=0, stretches_ends=stretches_ends, derived=self.derived)

    def explore(
        self, cell_shares: Array, count: int, rng: np.random.Generator, *, is_wide: bool, distinct: bool
    ) -> Explored:
        space = self._drawn if self.table is None else Rows(self.pool([NOT_FOUND], USUAL_POOL, rng))
        assert space is not None
        return space.explore(cell_shares, count, rng, is_wide=is_wide, distinct=distinct)

    def is_exact(self, model: InputModel, pool: Pool) -> bool:
        """Whether the model's weights on `pool` are its whole law, and not a random stand-in for it."""
        return pool.is_whole_law or model.rows is not None

    def masses(self, model: InputModel, pool: Pool, place: Array | None = None) -> Array:
        """The chance of each input of `pool` under the model, or under the member at a `place` in its box."""
        if model.rows is not None:
            return np.bincount(model.rows, model.weights, len(pool)).astype(np.float64)
        if model.family is None:
            return pool.shares
        assert pool.log_volumes is not None
        logs = model.family.log_density(model.values_at(place), self._points(pool)) + pool.log_volumes
        if not pool.is_whole_law:
            return np.exp(logs)
        masses = np.exp(logs - logs.max()) if np.isfinite(logs).any() else np.zeros(len(pool))
        return masses / (masses.sum() or 1.0)  # the weighted rows are the population

    def nominal_masses(self, pool: Pool) -> Array:
        """(models, inputs)."""
        if (self, "nominal") not in pool.kept:
            pool.kept[self, "nominal"] = np.array([self.masses(each, pool) for each in self.models.values()])
        return pool.kept[self, "nominal"]

    @cached_property
    def whole(self) -> Pool:
        """The table as a pool."""
        pool, mixture = self._even_table, self.table_mixture
        return replace(
            pool, shares=(1 - EVEN_SHARE) * mixture + EVEN_SHARE / len(pool) if self.source else mixture
        )

    @cached_property
    def table_mixture(self) -> Array:
        """The mean of the models that lie on the table."""
        on_the_table = [each for each in self.models.values() if each.rows is not None or self._drawn is None]
        pool = self._even_table
        parts = (
            weight * self.masses(model, pool, place)
            for model in on_the_table
            for place, weight in _parts(model)
        )
        return sum(parts, np.zeros(len(pool))) / len(on_the_table)

    @property
    def _even_table(self) -> Pool:
        assert self.table is not None
        count = len(self.table)
        return Pool(
            inputs=self.table,
            cells=np.zeros(count, dtype=np.int64),
            shares=np.full(count, 1 / count),
            log_volumes=self.log_volumes,
        )

    def _points(self, pool: Pool) -> Points:
        if "points" not in pool.kept:
            pool.kept["points"] = Points(pool.inputs, KEPT_FOR_A_TABLE if pool.is_whole_law else KEPT_FACTORS)
        return pool.kept["points"]

    @cached_property
    def _components(self) -> list[tuple[LawFamily, Array, float]]:
        """The members that a pool is drawn from, each with its share. There are none if only rows can be run."""
        with_laws = [] if self.source else [each for each in self.models.values() if each.family]
        return [
            (model.family, model.values_at(place), weight / len(with_laws))
            for model in with_laws
            for place, weight in _parts(model)
            if model.family
        ]

    @cached_property
    def _drawn(self) -> InputSpace | None:
        if not self._components:
            return self.own_space
        return Laws(at=lambda cells, unit: self._from_unit(unit), dimensions=self.dimensions)

    def _from_unit(self, unit: Array) -> Array:
        """The last coordinate picks a component."""
        families, values, shares = zip(*self._components, strict=True)
        picks = np.cumsum(shares)[:-1].searchsorted(unit[:, -1])
        inputs = np.empty((len(unit), len(self.names)))
        for family in dict.fromkeys(families):
            own = np.flatnonzero([each is family for each in families])
            rows = np.isin(picks, own)
            if rows.any():
                picked = np.array([values[each] for each in own])[own.searchsorted(picks[rows])]
                inputs[rows] = family.from_unit(picked, unit[rows, : family.example.random_dimensions])
        return inputs

    def _log_mixture(self, inputs: Array) -> Array:
        """A point that round-off has put outside its own law gets an infinite density, and so no weight."""
        points = Points(inputs)
        largest, total = np.full(len(inputs), -np.finfo(float).max), np.zeros(len(inputs))
        for family, values, share in self._components:
            logs = family.log_density(values, points)
            before, largest = largest, np.maximum(largest, logs)
            total = total * np.exp(before - largest) + share * np.exp(logs - largest)
        return np.where(total > 0, largest + np.log(total), np.inf)

    def _after_the_table(self, drawn: Pool) -> Pool:
        whole, count = self.whole, len(self.whole)
        of_records = self.share_of_records
        assert drawn.blocks is not None and drawn.scores is not None and drawn.log_volumes is not None
        return Pool(
            inputs=np.vstack([whole.inputs, drawn.inputs]),
            cells=np.zeros(count + len(drawn), dtype=np.int64),
            shares=np.r_[of_records * whole.shares, (1 - of_records) * drawn.shares],
            blocks=np.r_[np.arange(count) % POOL_BLOCKS, drawn.blocks],
            scores=np.vstack([np.zeros((count, drawn.scores.shape[1])), drawn.scores]),
            log_volumes=np.r_[np.full(count, -np.inf), drawn.log_volumes],
        )


def _parts(model: InputModel) -> Iterator[tuple[Array | None, float]]:
    """Places in the model's box, with their shares: half for its middle, and half for its corners."""
    corners = model.corners()
    yield None, 0.5 if len(corners) else 1.0
    for corner in corners:
        yield corner, 0.5 / len(corners)
