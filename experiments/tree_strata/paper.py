"""Redo Table 1 of the tree-strata paper, and test the same backends on held-out problems.

Run as `python -m experiments.tree_strata.paper`. Each row is stored in outputs/tree_table/, and the tables show
every stored row of the chosen budget, so the work can be done a few backends at a time.
"""

import argparse
import json
import time
import tracemalloc
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from threadpoolctl import threadpool_limits

import drstrat
from drstrat.cli.build import build
from drstrat.cli.choices import PACKAGED
from drstrat.runs import Runs
from experiments.tree_strata.cases import EXAMPLES, HELD_OUT, case
from inner_solvers.arrays import Array

Row = dict[str, Any]

FOLDER = Path("outputs/tree_table")
BUDGET = 1200
SCALING_BUDGETS = (1200, 12_000)
BACKENDS = (
    *("score_strata", "surrogate_tree", "tree", "tree_published"),
    *("equal_width", "crude", "adaptive_ss", "lhs", "rank_lhs", "oa_lhs", "lhsd", "wamk_sis"),
)
# Park, Byon, Ko and Shashaani (2024), Table 1: the mean and standard error of 100 replications.
PUBLISHED = {
    "tree_published": [(0.0099, 0.0015), (0.0103, 0.0021), (0.0100, 0.0013)],
    "equal_width": [(0.0096, 0.0030), (0.0102, 0.0036), None],
    "crude": [(0.0099, 0.0026), (0.0101, 0.0027), (0.0106, 0.0029)],
    "adaptive_ss": [(0.0096, 0.0026), (0.0092, 0.0029), (0.0101, 0.0029)],
    "lhs": [(0.0102, 0.0023), (0.0104, 0.0020), (0.0102, 0.0021)],
    "rank_lhs": [(0.0102, 0.0022), (0.0100, 0.0021), (0.0102, 0.0021)],
    "oa_lhs": [(0.0100, 0.0019), (0.0095, 0.0020), (0.0103, 0.0022)],
    "wamk_sis": [(0.0101, 0.0017), (0.0106, 0.0022), (0.0097, 0.0024)],
}


class Timed(drstrat.Simulator):
    """Counts the simulator's CPU time, so that it can be left out."""

    def __init__(self, simulator: Any) -> None:
        self.simulator, self.seconds = simulator, 0.0

    def __call__(self, runs: Runs) -> Array:
        began = time.process_time()
        outputs = self.simulator(runs)
        self.seconds += time.process_time() - began
        return outputs


def backend_named(name: str, overrides: Sequence[str] = ()) -> drstrat.Backend:
    with initialize_config_dir(str(PACKAGED.resolve()), version_base=None):
        config = compose("config", [f"backend={name}", "ambiguity=none", *overrides])
    return build("backend", OmegaConf.to_container(config.backend, resolve=True))


def replicate(
    backend: drstrat.Backend, name: str, budget: int, replications: int, seed: int = 0
) -> tuple[drstrat.Result, float]:
    """The result, and the CPU seconds of one replication beyond the simulator."""
    problem = case(name).problem
    simulator, began = Timed(problem.simulator), time.process_time()
    result = drstrat.run(
        problem, backend, budget=budget, replications=replications, seed=seed, simulator=simulator
    )
    return result, (time.process_time() - began - simulator.seconds) / replications


def accuracy(backend: drstrat.Backend, name: str, budget: int, replications: int, seed: int = 0) -> Row:
    replicate(backend, name, budget, 1)  # imports and caches are no part of a replication
    result, seconds = replicate(backend, name, budget, replications, seed)
    estimates, truth = [outcome.estimates[0] for outcome in result.replicates], case(name).truth
    values, lows, highs = np.array([[each.value, *each.interval] for each in estimates]).T
    error = values.std(ddof=1)
    return {
        "replications": replications,
        "seed": seed,
        "truth": truth,
        "mean": values.mean(),
        "bias": (values.mean() - truth) / np.hypot(error / np.sqrt(replications), case(name).truth_error),
        "error": error,
        "coverage": np.mean((lows <= truth) & (truth <= highs)),
        "half_width": np.mean(highs - lows) / 2,
        "seconds": seconds,
    }


def scaling(backend: drstrat.Backend, name: str) -> Row:
    """At each budget, the least CPU time of three replications, and the traced peak of memory in one."""
    seconds, megabytes = [], []
    for budget in SCALING_BUDGETS:
        seconds.append(min(replicate(backend, name, budget, 1, seed)[1] for seed in range(3)))
        tracemalloc.start()
        replicate(backend, name, budget, 1)
        megabytes.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return {"seconds": seconds, "megabytes": megabytes}


def stored(folder: Path, kind: int | str) -> dict[tuple[str, str], Row]:
    rows = [json.loads(path.read_text()) for path in sorted(folder.glob(f"*.{kind}.json"))]
    order = {name: k for k, name in enumerate(BACKENDS)}
    rows.sort(key=lambda row: order.get(row["backend"], len(order)))
    return {(row["backend"], row["case"]): row for row in rows}


def table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])


def examples_table(rows: dict[tuple[str, str], Row], budget: int) -> str:
    lines = []
    for k, name in enumerate(EXAMPLES):
        for backend, row in ((backend, row) for (backend, each), row in rows.items() if each == name):
            paper = PUBLISHED[backend][k] if backend in PUBLISHED and budget == BUDGET else None
            ours = ["refused", *[""] * 6] if "refused" in row else _figures(row)
            theirs = [f"{figure:.4f}" for figure in paper] if paper else ["", ""]
            lines.append([str(k + 1), f"`{backend}`", *ours, *theirs])
    ours = ["Mean", "Bias", "SE", "Coverage", "Half-width", "CPU s", "R"]
    return table(["Example", "Backend", *ours, "Paper's mean", "Paper's SE"], lines)


def _figures(row: Row) -> list[str]:
    formats = {"mean": ".5f", "bias": "+.1f", "error": ".5f", "coverage": ".1%", "half_width": ".4f"}
    return [format(row[key], how) for key, how in (formats | {"seconds": ".3f", "replications": "d"}).items()]


def held_out_table(rows: dict[tuple[str, str], Row]) -> str:
    """Each cell: standard error, coverage, bias."""

    def cell(row: Row | None) -> str:
        if row is None or "refused" in row:
            return "refused" if row else ""
        return f"{row['error']:#.2g}, {row['coverage']:.0%}, {row['bias']:+.1f}"

    lines = []
    for backend in dict.fromkeys(backend for backend, name in rows if name in HELD_OUT):
        own = [rows.get((backend, name)) for name in HELD_OUT]
        counts = sorted({row["replications"] for row in own if row and "refused" not in row})
        lines.append([f"`{backend}`", ", ".join(map(str, counts)), *map(cell, own)])
    return table(["Backend", "R", *(f"`{name}`" for name in HELD_OUT)], lines)


def scaling_table(rows: dict[tuple[str, str], Row]) -> str:
    def cells(small: float, large: float) -> list[str]:
        return [f"{small:.3g}", f"{large:.3g}", f"{large / small:.1f}"]

    lines = [
        [f"`{backend}`", f"`{name}`", *cells(*row["seconds"]), *cells(*row["megabytes"])]
        for (backend, name), row in rows.items()
        if "refused" not in row
    ]
    small, large = (f"{budget:,}" for budget in SCALING_BUDGETS)
    header = [f"CPU s at {small}", f"at {large}", "Ratio", f"MB at {small}", f"at {large}", "Ratio"]
    return table(["Backend", "Problem", *header], lines)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backends", default=",".join(BACKENDS), help="names in conf/backend, with commas")
    parser.add_argument("--cases", default="examples", help="examples, held_out or names, with commas")
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--budget", type=int, default=BUDGET)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", nargs="+", default=[], help="Hydra overrides; their rows are not stored")
    parser.add_argument("--quick", action="store_true", help="5 replications, which are not stored")
    parser.add_argument("--scaling", action="store_true", help="measure time and memory at two budgets")
    parser.add_argument("--from-disk", action="store_true", help="print the stored rows, and run nothing")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    options = parser.parse_args()
    groups = {"examples": list(EXAMPLES), "held_out": list(HELD_OUT)}
    options.cases = [name for word in options.cases.split(",") for name in groups.get(word, [word])]
    if not set(options.cases) <= {*EXAMPLES, *HELD_OUT}:
        parser.error(f"choose --cases from: {', '.join([*groups, *EXAMPLES, *HELD_OUT])}")
    if options.replications < 2:
        parser.error("a standard error needs 2 or more --replications")
    return options


def measure(options: argparse.Namespace, kind: int | str) -> dict[tuple[str, str], Row]:
    rows, replications = {}, 5 if options.quick else options.replications
    for label in options.backends.split(","):
        backend = backend_named(label, options.set)
        for name in options.cases:
            try:
                if options.scaling:
                    row = scaling(backend, name)
                else:
                    row = accuracy(backend, name, options.budget, replications, options.seed)
            except drstrat.DrstratError as error:
                row = {"refused": str(error)}
                print(f"{label} refused {name}: {error}")
            rows[label, name] = row = {"backend": label, "case": name, **row}
            if not (options.quick or options.set):
                options.folder.mkdir(parents=True, exist_ok=True)
                (options.folder / f"{label}.{name}.{kind}.json").write_text(json.dumps(row))
    return rows


def main() -> None:
    options = arguments()
    with threadpool_limits(1):
        new = {} if options.from_disk else measure(options, "scaling" if options.scaling else options.budget)
    if options.quick or options.set:
        rows, timings = ({}, new) if options.scaling else (new, {})
    else:
        rows, timings = stored(options.folder, options.budget), stored(options.folder, "scaling")
    print(f"Budget {options.budget:,}. Bias is in standard errors of the mean of R replications.\n")
    print(examples_table(rows, options.budget), end="\n\n")
    print("Standard error, coverage, bias:\n", held_out_table(rows), sep="\n", end="\n\n")
    print(scaling_table(timings))


if __name__ == "__main__":
    main()
