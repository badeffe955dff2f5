"""What `run` or `allocate` was asked for, checked, and the ledger that it is to be kept in."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from drstrat.backend import Backend, Progress, run_budget
from drstrat.driver.costs import explaining_the_unit, in_finest_runs
from drstrat.driver.defaults import ContinuousDefault, default_backend
from drstrat.driver.serving import check_serves
from drstrat.driver.stopping import checked_precision, stops_by_itself
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.ledger.folder import Ledger, opened
from drstrat.ledger.identity import identity_and_shared
from drstrat.ledger.placement import AutomaticFolder
from drstrat.ledger.tracing.shared import noting_writes
from drstrat.problems.base import Problem
from drstrat.results.headlines import checked_failures
from drstrat.simulators.base import Simulator
from drstrat.strata_search.design import check_strata_design

Place = str | Path | AutomaticFolder

MOST_REPLICATIONS = 100_000  # each one's outcome is kept in memory


@dataclass(frozen=True, kw_only=True)
class Request:
    problem: Problem
    backend: Backend
    budget: float | None  # for a problem with `costs`, in runs of its finest level
    stated_budget: float | None
    seed: int
    replications: int
    progress: Progress
    failures: str = "unknown"
    precision: float | None = None
    former_default: Backend | None = None  # if no backend was named, a study may have begun with this one

    @staticmethod
    def checked(
        problem: Problem,
        backend: Backend | None,
        budget: float | None,
        seed: int,
        replications: int,
        progress: Progress,
        failures: str = "unknown",
        precision: float | None = None,
    ) -> "Request":
        replications = checks.whole("replications", replications, least=1, most=MOST_REPLICATIONS)
        backend = backend or default_backend(problem)
        budget = problem.budget if budget is None else budget
        stated_budget, budget = budget, in_finest_runs(problem, budget)
        former_default = None
        if isinstance(backend, ContinuousDefault):
            former_default = (
                None if problem.output.tail or problem.quantities or problem.population else backend.former
            )
            backend = backend.for_budget(budget)
        check_serves(backend, problem)
        check_strata_design(problem, backend)
        if pilot := problem.pilot_runs:
            with explaining_the_unit(problem, stated_budget):
                left = run_budget(problem, budget) - pilot
                if left <= 0:
                    raise DrstratError(
                        f"The pilot's {pilot} runs count against the budget of {budget}, and leave none. "
                        "Raise the budget, or shrink the pilot."
                    )
                backend.check_ahead(problem, left)
        return Request(
            problem=problem,
            backend=backend,
            budget=budget,
            stated_budget=stated_budget,
            seed=checks.whole("seed", seed),
            replications=replications,
            progress=progress,
            failures=checked_failures(failures),
            precision=checked_precision(precision, problem, backend, stated_budget, replications),
            former_default=former_default,
        )

    @property
    def adds_stages(self) -> bool:
        """Whether it reaches its precision by topping itself up."""
        return self.precision is not None and not stops_by_itself(self.problem, self.backend)

    @contextmanager
    def ledger(
        self,
        simulator: Simulator | None,
        place: Place,
        *,
        simulates: bool,
        vouch: str | None = None,
        reads: Path | None = None,
    ) -> Iterator[Ledger]:
        """Open the ledger, and claim it for this study. `reads` is a file whose outputs are about to enter it."""
        claim, shared = identity_and_shared(
            self.problem, self.backend, simulator, self.seed, self.replications
        )
        if isinstance(place, AutomaticFolder):
            place = place.folder(self.problem.name, claim, self.stated_budget, simulates=simulates)
        with opened(Path(place).expanduser()) as ledger, noting_writes(shared):
            ledger.protect_design(self.problem, simulates=simulates, reads=reads)
            ledger.claim(claim, self.problem, vouch)
            try:
                yield ledger
            except KeyboardInterrupt as interrupt:
                interrupt.add_note(f"The finished runs are kept in {place}. Repeat the command to go on.")
                raise


def checked_place(study_dir: Place | None, vouch: str | None) -> Place:
    if not isinstance(study_dir, Place | None) or study_dir == "":
        raise DrstratError(f"study_dir is {study_dir!r}. Give the path of a folder.")
    if vouch is not None and not (isinstance(vouch, str) and vouch.strip()):
        raise DrstratError(
            f"vouch is {vouch!r}. Say why the change is harmless, as in vouch='added a comment'."
        )
    if vouch is not None and not isinstance(study_dir, str | Path):
        raise DrstratError("vouch needs the folder of the study that is to go on. Give it as study_dir.")
    return AutomaticFolder() if study_dir is None else study_dir
