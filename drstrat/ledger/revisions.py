"""What a second delivery of outputs changes in the ledger: some come late, and some correct earlier ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.ledger.rows import named_columns, named_of, outputs_of, with_named_outputs
from drstrat.ledger.store import Row
from drstrat.results.files.design import Returned
from inner_solvers.arrays import Array, BoolArray

SAME = 1e-9  # a relative change this small is a spreadsheet's rounding
PLAIN = "output"  # the name, in messages, of an output that has none


@dataclass(frozen=True)
class Revision:
    rows: list[Row]  # those that change, as they are to be stored
    late: int  # runs that gain an output which they lacked
    corrected: int  # runs in which an output changes or is withdrawn
    example: str  # the first correction, in words
    left_blank: int  # runs that keep outputs which the delivery does not repeat


def revision(
    rows: Sequence[Row], given: Returned, wanted: Sequence[str], *, is_repeat: bool = False
) -> Revision:
    """Compare every output of the stored `rows` with the one that is `given` for it, perhaps not for the first time."""
    named = named_columns(named_of(rows), [row.run for row in rows])
    stored = named if wanted else named | {PLAIN: outputs_of(rows)}
    delivered = given.named if wanted else given.named | {PLAIN: given.outputs}
    names = list(delivered)
    old = np.column_stack([stored.get(name, np.full(len(rows), math.nan)) for name in names])
    new = np.column_stack(list(delivered.values()))
    is_late = np.isnan(old) & ~np.isnan(new)
    is_blanked = ~np.isnan(old) & np.isnan(new)
    # Neither an earlier delivery nor one of nothing but late outputs withdraws what it lacks.
    is_left_blank = is_blanked & (is_repeat or np.array_equal(is_blanked, ~np.isnan(old)))
    is_corrected = ~(np.isnan(old) | is_left_blank | np.isclose(new, old, rtol=SAME, atol=0))
    is_taken = is_late | is_corrected
    merged = stored | dict(zip(names, np.where(is_taken, new, old).T, strict=True))
    changing = np.flatnonzero(is_taken.any(axis=1)).tolist()
    return Revision(
        rows=[_revised(rows[place], place, merged, wanted) for place in changing],
        late=_count_runs(is_late),
        corrected=_count_runs(is_corrected),
        example=_first_correction(rows, names, old, new, is_corrected),
        left_blank=_count_runs(is_left_blank),
    )


def _revised(row: Row, place: int, columns: Mapping[str, Array], wanted: Sequence[str]) -> Row:
    """The row with its outputs from `place` in `columns`. It has failed if any that is wanted has no value."""
    named = {name: float(column[place]) for name, column in columns.items()}
    needed = [named[name] for name in wanted] or [named.pop(PLAIN)]
    output = None if any(map(math.isnan, needed)) else needed[0]
    return row._replace(output=output, tags=with_named_outputs(row.tags, named))


def _count_runs(cells: BoolArray) -> int:
    return int(cells.any(axis=1).sum())


def _first_correction(
    rows: Sequence[Row], names: Sequence[str], old: Array, new: Array, is_corrected: BoolArray
) -> str:
    if not is_corrected.any():
        return ""
    place, column = np.argwhere(is_corrected)[0]
    now = "missing" if np.isnan(new[place, column]) else f"{new[place, column]:.10g}"
    return f"{names[column]} of run {rows[place].run} was {old[place, column]:.10g} and is now {now}"
