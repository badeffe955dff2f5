"""Could a library replace a hand-written solver? Run as `python -m experiments.inner_solvers.libraries`.

It could if no whole job takes twice as long, and every seed keeps its allocation: a ledger resumes by
planning again, and is refused if the plan asks for other runs. There are three parts:

    steps   CPU time of the linear maximizer alone, and how far the library's optimum is from ours
    jobs    CPU time of whole commands, each in a fresh process
    seeds   the allocation of each seed and budget, with either solver

The solvers agree to about 1e-8, but now and then that is enough to send the outer search another way. It ends
within its gap all the same, and a budget of thousands then rounds to other runs.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import drstrat
from drstrat.result import Allocation
from experiments.benchmark.measure import header, row, timed
from experiments.inner_solvers.library_solvers import STAND_INS

OURS = "ours"
PARTS = ("steps", "jobs", "seeds")
DIRECTIONS = 128  # one generation of a thorough search
STUDIES = ((None, 0), (5000, 0), (5000, 1), (2000, 2), (10_000, 3), (3000, 4))  # (budget, seed)


@dataclass(frozen=True)
class Case:
    """A problem, a kind of ambiguity, and the stand-ins for its solver, quickest first."""

    problem_name: str
    ambiguity_name: str
    stand_ins: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"{self.problem_name}/{self.ambiguity_name}"

    def problem(self) -> drstrat.DiscreteProblem:
        return getattr(drstrat.problems, self.problem_name)()

    def ambiguity(self) -> drstrat.Ambiguity:
        return {"moment": drstrat.Moment, "kl": drstrat.KL}[self.ambiguity_name]()


LINE = ("highs_warm", "highs_block", "clarabel_updated")
CASES = (
    Case("toy", "moment", LINE),
    Case("wind", "moment", LINE),
    Case("toy_2d", "moment", ("clarabel_updated", "scs_warm")),
    Case("toy", "kl", ("scipy_find_root",)),
    Case("wind", "kl", ("scipy_find_root",)),
    Case("toy_2d", "kl", ("scipy_find_root",)),
)


@contextmanager
def solving_with(name: str) -> Iterator[None]:
    """Within it, the stand-in `name` is the linear maximizer of its kind of set."""
    if name == OURS:
        yield
        return
    kind, farthest = STAND_INS[name]
    own = kind.farthest
    kind.farthest = farthest
    try:
        yield
    finally:
        kind.farthest = own


def compare_steps(cases: Sequence[Case]) -> None:
    header("Case", "Library", "Our ms", "Its ms", "Times as long", "Largest difference in c·p")
    for case in cases:
        members = case.ambiguity().sets(case.problem())[0]
        directions = -np.random.default_rng(0).random((DIRECTIONS, len(members.center)))
        members.farthest(directions[:1])  # a first call builds the solver
        ours, our_seconds = timed(members.farthest, directions)
        for name in case.stand_ins:
            with solving_with(name):
                members.farthest(directions[:1])
                theirs, seconds = timed(members.farthest, directions)
            difference = np.abs(((theirs - ours) * directions).sum(axis=1)).max()
            times = f"{1000 * our_seconds:.1f}", f"{1000 * seconds:.1f}", f"{seconds / our_seconds:.1f}"
            row(case.name, name, *times, f"{difference:.0e}")


def compare_jobs(cases: Sequence[Case]) -> None:
    header("Case", "Library", "Our CPU seconds", "Its CPU seconds", "Times as long")
    for case in cases:
        ours, theirs = (_time_job(case, name) for name in (OURS, case.stand_ins[0]))
        row(case.name, case.stand_ins[0], f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.2f}")


def compare_seeds(cases: Sequence[Case]) -> None:
    header("Case", "Library", "Budget", "Seed", "Runs moved", "Worst case, its / ours")
    for case in cases:
        for budget, seed in STUDIES:
            ours, theirs = (_allocate(case, name, budget, seed) for name in (OURS, case.stand_ins[0]))
            moved = np.abs(theirs.runs - ours.runs).sum() // 2
            ratio = theirs.variance / ours.variance
            row(case.name, case.stand_ins[0], ours.runs.sum(), seed, moved, f"{ratio:.6f}")


def _allocate(case: Case, solver: str, budget: int | None, seed: int) -> Allocation:
    backend = drstrat.DRStrat(case.ambiguity())
    with solving_with(solver):
        return drstrat.allocate(case.problem(), backend, budget=budget, seed=seed).allocation


def _time_job(case: Case, solver: str) -> float:
    """The CPU seconds of the command, from a fresh process."""
    code = f"from {__spec__.name} import run_job; run_job({solver!r})"
    with tempfile.TemporaryDirectory() as folder:
        overrides = (
            f"problem={case.problem_name}",
            f"ambiguity={case.ambiguity_name}",
            f"hydra.run.dir={folder}",
        )
        before = _children_seconds()
        job = subprocess.run([sys.executable, "-c", code, *overrides], capture_output=True, text=True)
    if job.returncode:
        raise SystemExit(f"{case.name} failed with {solver}:\n{job.stderr}")
    return _children_seconds() - before


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_job(solver: str) -> None:
    """The command `drstrat`, on this process's arguments."""
    from drstrat.cli.main import main as command

    with solving_with(solver):
        command()


def main() -> None:
    names = [case.name for case in CASES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    cases = [case for case in CASES if case.name in arguments.cases]
    with threadpool_limits(1):
        if "steps" in arguments.parts:
            compare_steps(cases)
        if "jobs" in arguments.parts:
            compare_jobs(cases)
        if "seeds" in arguments.parts:
            compare_seeds(cases)


if __name__ == "__main__":
    main()
