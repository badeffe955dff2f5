"""What it takes to weigh a study's runs for its input models, or for new ones, when its laws are no longer at hand.

A law may be Python code, which is never stored. So run_weights.bin holds what the laws gave, and result.json names it.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.estimation.sample import Sample
from drstrat.estimation.survey import Survey
from drstrat.estimation.views import BatchView, Views
from drstrat.memory import storable
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.guard import check_inputs
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.spaces.focus import NOT_FOUND
from drstrat.problems.spaces.kinds import Laws, Rows
from drstrat.problems.spaces.pool import Pool
from drstrat.result import Finding
from drstrat.results.files.codec import decode, encode
from drstrat.results.files.design import fingerprint
from inner_solvers.arrays import Array, BoolArray, IntArray

WEIGHTS_FILE = "run_weights.bin"
WEIGHTS_FORMAT = 1
REFERENCE_POINTS = 2**12
PROBES = 2**8  # points at which a law is sounded for its signature


@storable("weighing")
@dataclass(frozen=True, kw_only=True, eq=False)
class Weighing(Finding):
    """A study of several models has the first five, and a study of one law the two after them."""

    views: Mapping[str, Sequence[BatchView]] = field(default_factory=dict)  # of each batch, for each model
    doubts: Mapping[str, str] = field(default_factory=dict)  # each model's box and radius, as text
    records: Mapping[str, tuple[IntArray, IntArray]] = field(
        default_factory=dict
    )  # their rows, and their times
    surveys: Sequence[Survey | None] = ()  # one for each batch
    table: Pool | None = None  # of the records, or of the only rows that could be run
    log_densities: Array | None = None  # of the law at each run, if it has a density
    reference: Pool | None = None  # points that stand for the law, and reach far into its tails
    derived: tuple[int, ...] = ()

    @classmethod
    def of_population(cls, population: Population, sample: Sample, views: Views) -> Self:
        return cls(
            views={name: list(map(BatchView.of, own.batches)) for name, own in views.samples.items()},
            doubts=doubts_of(population),
            records={
                name: (model.rows, model.times)
                for name, model in population.models.items()
                if model.rows is not None and model.times is not None
            },
            surveys=[batch.survey for batch in sample.batches],
            table=None if population.table is None else population.whole,
            derived=population.derived,
        )

    @classmethod
    def of_law(cls, law: InputLaw, inputs: Array) -> Self:
        """`inputs` are those of the runs."""
        if (reference := _reference(law)) is None:
            return cls(derived=law.derived)
        try:
            at_runs, at_reference = law.log_density(inputs), law.log_density(reference.inputs)
        except DrstratError:  # it has no density, so a new site will be read on cells
            return cls(reference=reference, derived=law.derived)
        with np.errstate(divide="ignore"):
            log_volumes = np.where(np.isinf(at_reference), -np.inf, np.log(reference.shares) - at_reference)
        reference = replace(reference, log_volumes=log_volumes)
        return cls(log_densities=at_runs, reference=reference, derived=law.derived)

    @property
    def pools(self) -> list[Pool]:
        """Those that tell where a run could be drawn."""
        drawn = [each.pool for each in self.surveys if each is not None and each.pool is not None]
        return drawn or [each for each in (self.table, self.reference) if each is not None]

    def of_records(self, planned_as: Mapping[str, str | None], names: Sequence[str]) -> Population:
        """Those of the sites that are `planned_as` a record, for their records' own error. `names` are the inputs'."""
        models = {}
        for name, planned in planned_as.items():
            if planned is not None and planned in self.records:
                rows, times = self.records[planned]
                models[name] = InputModel(rows=rows, weights=np.full(len(rows), 1 / len(rows)), times=times)
        pool = self.pools[0]
        return Population(
            models=models,
            names=tuple(names),
            table=None if self.table is None else self.table.inputs,
            own_space=None if pool is self.table else Rows(pool),  # it tells that pools were drawn
        )

    def surveyed(self, sample: Sample) -> Sample:
        """`sample` with the surveys that result.json leaves out."""
        if not self.surveys:
            return sample
        pairs = zip(sample.batches, self.surveys, strict=True)
        return replace(sample, batches=[replace(batch, survey=survey) for batch, survey in pairs])

    def thinned(self, kept: BoolArray) -> Self:
        """For a study of one batch with no forecasts, of which chance alone left the `kept` runs."""
        share, logs = float(kept.mean()), self.log_densities
        views = {
            name: [replace(each, shares=each.shares[kept], leverages=each.leverages / share) for each in own]
            for name, own in self.views.items()
        }
        surveys = [each and replace(each, expected=share * each.expected) for each in self.surveys]
        return replace(self, views=views, surveys=surveys, log_densities=None if logs is None else logs[kept])

    def planned_views(self, sample: Sample) -> dict[str, Sample]:
        return {
            name: replace(sample, batches=[v.onto(b) for v, b in zip(views, sample.batches, strict=True)])
            for name, views in self.views.items()
        }

    def as_details(self) -> dict[str, Any]:
        return {}


def doubts_of(population: Population) -> dict[str, str]:
    return {
        name: repr((model.low.tolist(), model.high.tolist(), model.radius))
        for name, model in population.models.items()
    }


def _reference(law: InputLaw) -> Pool | None:
    rng = np.random.default_rng(0)
    if law.is_finite:
        rows = law.pool(rng, REFERENCE_POINTS)
        ends = np.r_[rows.argmin(axis=0), rows.argmax(axis=0)]
        rows = rows[np.union1d(np.arange(0, len(rows), -(-len(rows) // REFERENCE_POINTS)), ends)]
        return Pool(
            inputs=rows, cells=np.zeros(len(rows), dtype=np.int64), shares=np.full(len(rows), 1 / len(rows))
        )
    space = Laws(
        at=lambda cells, unit: check_inputs(law, law.from_unit(_padded(law, unit)), len(unit)),
        dimensions=law.random_dimensions,
    )
    for focus in (NOT_FOUND, None):
        with suppress(DrstratError):  # a law need not be defined as far out as a widened pool reaches
            return replace(space.pool([focus], REFERENCE_POINTS, rng), scores=None)
    return None


def _padded(law: InputLaw, unit: Array) -> Array:
    """Strictly inside the cube, and with a coordinate for each input."""
    edge = np.finfo(float).eps
    return np.pad(np.clip(unit, edge, 1 - edge), ((0, 0), (0, len(law.derived))), constant_values=0.5)


def signature(law: InputLaw) -> list[float]:
    """A few averages over fixed points, by which the same law is known again, on any machine."""
    from scipy.stats import qmc

    if law.is_finite:
        points = law.pool(np.random.default_rng(0), PROBES)
    else:
        even = qmc.Sobol(law.random_dimensions, scramble=False).random(PROBES) + 0.5 / PROBES
        points = law.from_unit(_padded(law, even))
    rising = np.linspace(0, 1, len(points))
    averages = [*np.abs(points).mean(axis=0), *(rising @ points / len(points))]
    try:
        logs = law.log_density(points)
    except DrstratError:
        return averages
    return [*averages, np.abs(logs[np.isfinite(logs)]).sum() / len(points)]


def packed(weighing: Weighing) -> tuple[bytes, dict[str, Any]]:
    """The file's content, and the entry by which result.json knows it."""
    content = encode(weighing)
    return content, {"name": WEIGHTS_FILE, "format_version": WEIGHTS_FORMAT, "sha256": fingerprint(content)}


def read_weighing(entry: Mapping[str, Any], result_file: Path) -> Weighing:
    file = result_file.with_name(WEIGHTS_FILE)
    way_out = (
        f"It holds the runs' weights, and belongs beside {result_file.name}. Restore it, or repeat the study's "
        "command with its study_dir, which writes it again and makes no run."
    )
    if entry["format_version"] > WEIGHTS_FORMAT:
        raise FileError(
            f"{file} has format {entry['format_version']}, and this drstrat reads up to format {WEIGHTS_FORMAT}. "
            "Upgrade drstrat to open it."
        )
    try:
        content = file.read_bytes()
    except OSError as error:
        raise FileError(f"{file} cannot be read: {error.strerror}. {way_out}") from error
    if fingerprint(content) != entry["sha256"]:
        raise FileError(f"{file} is damaged, or is that of another study. {way_out}")
    weighing: Weighing = decode(content)
    return weighing
