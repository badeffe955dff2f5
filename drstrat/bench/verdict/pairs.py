"""What every verdict says and writes of its paired tests."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from drstrat.bench.experiments.shared import Row, save_rows, title_for
from drstrat.bench.records import Sweep
from drstrat.bench.verdict.ranking import LEVEL, Pair
from drstrat.report.blocks import Section, Table, number

METHOD = (
    f"Pairs are compared by Wilcoxon's signed-rank test, with Holm's correction, at the {LEVEL:.0%} level. "
    "A tier holds those not shown to be worse than its first."
)


class Ranked(Protocol):
    @property
    def rows(self) -> list[Row]: ...

    @property
    def pairs(self) -> Sequence[Pair]: ...


def sentence(name: str, pairs: Sequence[Pair]) -> str:
    own = [pair for pair in pairs if name in (pair.better, pair.worse)]
    parts = {
        "better than": [pair.worse for pair in own if pair.differs and pair.better == name],
        "worse than": [pair.better for pair in own if pair.differs and pair.worse == name],
        "no difference found from": [
            pair.worse if pair.better == name else pair.better for pair in own if not pair.differs
        ],
    }
    return (
        f"{name}: "
        + "; ".join(f"{words} {' | '.join(names)}" for words, names in parts.items() if names)
        + "."
    )


def section(
    case: str, pairs: Sequence[Pair], blocks: str, measure: str, shown: Callable[[float, float], str]
) -> Section:
    """`blocks` and `measure` head two columns. `shown` formats a difference in score with its standard error."""
    cells = [
        [
            pair.better,
            pair.worse,
            "better" if pair.differs else "no difference found",
            str(pair.blocks),
            shown(pair.difference, pair.error),
            number(pair.p, 2),
        ]
        for pair in sorted(pairs, key=lambda pair: pair.p)
    ]
    header = ["First", "Second", "The first is", blocks, measure, "Corrected p"]
    return Section(title_for("Pairs", case), tables=[Table(header, cells, labels=3, folded="Every pair")])


def save_verdicts(sweep: Sweep, verdicts: Mapping[str, Ranked]) -> None:
    """verdict.csv and pairs.csv, if there is any verdict."""
    rows = [{"case": case} | row for case, found in verdicts.items() for row in found.rows]
    if rows:
        columns = dict.fromkeys(key for row in rows for key in row)
        save_rows(sweep, "verdict.csv", [columns | row for row in rows])
        pairs = [{"case": case} | vars(pair) for case, found in verdicts.items() for pair in found.pairs]
        save_rows(sweep, "pairs.csv", pairs)
