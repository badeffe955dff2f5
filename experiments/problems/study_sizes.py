"""How often a set sized from an AR(1) record holds the true law: with blocks, and with independent rows."""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from drstrat.problems.study.bootstrap import Record
from drstrat.problems.study.grid import grid_from
from drstrat.problems.study.sizes import SETS, measured_sizes, needed_sizes

GRID = grid_from({"name": "x", "low": -1, "high": 2.5, "step": 0.25})  # cuts a sixth of N(0, 1)
TRUTH = np.diff(ndtr(GRID.axes[0].edges)) / (ndtr(2.5) - ndtr(-1))
CASES = [(2000, 0.0), (10_000, 0.9), (60_000, 0.97), (2000, 0.97)]  # rows, lag-1 correlation


def autoregressive(rows: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """Stationary from its first value, with the law N(0, 1)."""
    shocks = rng.standard_normal(rows)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


class Drawn(Record):
    """Keeps its resamples, so that all the sets share them."""

    batches: list[np.ndarray] | None = None

    def resampled(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        self.batches = self.batches or list(super().resampled(rng))
        return iter(self.batches)


def holds(record: Record, kind: str, rng: np.random.Generator) -> bool:
    sizes = measured_sizes(record, kind, 0.95, rng)
    needed = needed_sizes(kind, TRUTH, record.pmf[None], GRID)[0]
    if kind == "moment":
        allowed = sizes["mean_radius"], 1 - sizes["variance_low"], sizes["variance_high"] - 1
        return bool(np.all(needed <= allowed))
    return bool(needed <= sizes["radius"] and (kind not in ("chi2", "kl") or record.pmf.all()))


def coverage(
    rows: int, correlation: float, kinds: Sequence[str], replications: int, *, shuffled: bool = False
) -> np.ndarray:
    """Shuffling a record makes its bootstrap that of independent rows."""
    rng, hits = np.random.default_rng(rows), []
    for _ in range(replications):
        cells = GRID.cell_of(autoregressive(rows, correlation, rng))
        times = np.flatnonzero(cells >= 0)
        record = Drawn(rng.permutation(cells[times]) if shuffled else cells[times], times, GRID)
        hits.append([holds(record, kind, rng) for kind in kinds])
    return np.mean(hits, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    replications = 10 if parser.parse_args().quick else 200
    print(f"| Rows | Lag-1 correlation | {' | '.join(SETS)} | l2, independent rows |")
    for rows, correlation in CASES:
        blocks = coverage(rows, correlation, SETS, replications)
        independent = coverage(rows, correlation, ["l2"], replications // 2, shuffled=True)
        shares = " | ".join(f"{share:.0%}" for share in [*blocks, *independent])
        print(f"| {rows:,} | {correlation} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
