"""Where a problem's input models and moments came from: the key `study` of result.json, as typed records."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Protocol, Self

from inner_solvers.arrays import Array, IntArray


class Series(Protocol):
    """A measured record, as its own sampling error is judged."""

    cells: IntArray  # of each row, in time order

    @property
    def memory(self) -> float:
        """How many rows tell as much as one independent row would."""
        ...


@dataclass(frozen=True, kw_only=True)
class BinnedInput:
    """One input's equal bins."""

    name: str
    low: float
    high: float
    step: float


@dataclass(frozen=True, kw_only=True)
class SeriesRows:
    """What became of the rows of a measured series."""

    rows: int
    dropped: int  # as missing
    kept: int  # on the grid
    least: Sequence[float]  # this and the next: of each input, before the cut
    greatest: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class ModelOrigin:
    """What one input model was made from, and what the grid did to it."""

    model: str
    kind: str  # series, frequency table or family
    origin: str
    series: SeriesRows | None
    mean: Sequence[float]  # of each input, before the cut
    share_cut: float
    mean_on_grid: Sequence[float]
    measured: Any = field(default=None, compare=False, repr=False)  # a series' values, which no file keeps
    record: Series | None = field(default=None, compare=False, repr=False)  # nor its cells
    is_rounded: bool = field(default=False, compare=False, repr=False)  # whether those values were
    # Of a family: for each input, the masses of the parts of its bins.
    within_bins: Sequence[Array] = field(default=(), compare=False, repr=False)

    def as_entry(self) -> dict[str, Any]:
        """Its entry in `study.sources`, where a series' counts stand among the other keys."""
        return {
            "model": self.model,
            "kind": self.kind,
            "origin": self.origin,
            **(asdict(self.series) if self.series else {}),
            "mean": self.mean,
            "share_cut": self.share_cut,
            "mean_on_grid": self.mean_on_grid,
        }

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> Self:
        series = SeriesRows(**_fields_in(entry, SeriesRows)) if "rows" in entry else None
        return cls(**_fields_in({**entry, "series": series}, cls))


@dataclass(frozen=True, kw_only=True)
class PilotFit:
    """What a pilot saw and what was fitted to it. Each sequence has a value for each support point."""

    table: str | None  # the file of earlier runs; None if the runs were made for the study
    runs: int
    events: int | None  # None if the output is not an event
    cell_runs: Sequence[int]
    cell_sums: Sequence[float]  # of g
    mean: Sequence[float]
    deviation: Sequence[float]  # of one run
    low: Sequence[float]  # this and the next: a pointwise band for the mean
    high: Sequence[float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Provenance(Mapping[str, Any]):
    """Empty unless the problem was made from data by `study`.

    Read as a mapping, it is the plain data that result.json holds. A format-1 ledger knows it in that form.
    """

    inputs: Sequence[BinnedInput] = ()
    sources: Sequence[ModelOrigin] = ()
    pilot: PilotFit | None = None
    rounded: frozenset[str] = frozenset()  # the entries of `models` whose rounded values were spread
    unspread: Callable[[], Any] | None = None  # makes the problem without that, as format 1 did

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> Self:
        return cls(
            inputs=[BinnedInput(**_fields_in(each, BinnedInput)) for each in entry.get("inputs", ())],
            sources=[ModelOrigin.from_entry(each) for each in entry.get("sources", ())],
            pilot=PilotFit(**_fields_in(entry["pilot"], PilotFit)) if "pilot" in entry else None,
        )

    @property
    def records(self) -> dict[str, Series]:
        """By the names of their input models."""
        return {each.model: each.record for each in self.sources if each.record}

    def as_entry(self) -> dict[str, Any]:
        entry = {
            "inputs": [asdict(each) for each in self.inputs],
            "sources": [each.as_entry() for each in self.sources],
            "pilot": dict(vars(self.pilot)) if self.pilot else None,
        }
        return {key: part for key, part in entry.items() if part}

    def __getitem__(self, key: str) -> Any:
        return self.as_entry()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.as_entry())

    def __len__(self) -> int:
        return len(self.as_entry())


def _fields_in(entry: Mapping[str, Any], record: type) -> dict[str, Any]:
    """The values of the fields that a file keeps. Keys that a later drstrat has added are passed over."""
    return {field.name: entry[field.name] for field in fields(record) if field.compare}
