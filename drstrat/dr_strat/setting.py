"""One problem with its sets, its reference and its objective: what an allocation rule works from."""

from dataclasses import dataclass, field

import numpy as np

from drstrat.backend import Progress
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.standard import Wasserstein
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.space import Space
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation
from inner_solvers import WorstCase
from inner_solvers.arrays import Array, IntArray


@dataclass(kw_only=True, eq=False)
class Setting:
    """One problem, ready to be allocated."""

    problem: DiscreteProblem
    ambiguity: Ambiguity
    space: Space
    reference: Array
    objective: Objective
    rng: np.random.Generator
    progress: Progress
    notes: list[str] = field(default_factory=list)

    def assess(self, runs: IntArray, continuous: Array | None = None) -> Allocation:
        """Find the worst case of an allocation that is already chosen."""
        self.progress("Finding the worst case")
        relaxed = None if continuous is None else self.objective.evaluate(continuous, thorough=True)[0]
        return self.record(
            runs,
            self.objective.evaluate(runs, thorough=True)[0],
            continuous=continuous,
            variance_continuous=None if relaxed is None else max(case.variance for case in relaxed),
        )

    def record(self, runs: IntArray, cases: list[WorstCase], **more: object) -> Allocation:
        nominal = self.objective.form.at(runs).value(self.problem.nominal)
        return Allocation(
            runs=runs,
            strata=self.problem.stratum_names,
            reference=self.reference,
            worst_cases=dict(zip(self.problem.models, cases, strict=True)),
            nominal_variances=dict(zip(self.problem.models, nominal.tolist(), strict=True)),
            ambiguity=self.ambiguity.name,
            sizes=self.ambiguity.sizes(self.problem),
            scale=self.ambiguity.scale,
            order=self.ambiguity.order if isinstance(self.ambiguity, Wasserstein) else None,
            estimator="weighted" if self.problem.control is None else "control_variate",
            **more,  # type: ignore[arg-type]
        )
