"""Which input models a question of continuous inputs asks about, and what its result says of the new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.estimates import Estimate
from drstrat.estimation.answers import Answer
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.records import with_new_record
from drstrat.estimation.sample import Sample
from drstrat.estimation.widening import allowing_for, errors_of_the_inputs, widened
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.models.checking import FEW_ROWS, effective_size
from drstrat.problems.task import UNNAMED
from drstrat.result import Finding
from drstrat.results.files.saved_problem import LawlessProblem, law_signature, model_names
from drstrat.results.files.weighing import Weighing, doubts_of
from drstrat.reuse.base import Question
from drstrat.reuse.planned import Planned
from drstrat.reuse.sites.coverage import few_runs_notes, missed_notes, probability_allowing, titled
from drstrat.reuse.sites.reading import Site, asked_sites
from drstrat.reuse.sites.weights import SiteView, Way, Weigher

SAME_SIGNATURE = 1e-9  # relative: another CPU moves the last digits
NOTED_FOR_A_MEAN = 1e-3  # of a site's mass. A plain pool leaves out about a tenth of that, in the far tails.
NOTED_ON_ROWS = 1 / 3  # a table's rows end where its laws do not, as at a turbine's cut-in speed
UNCHECKED_LAW = Note(
    "The study was saved without a record of its law, so the estimate is for the law that was planned, whatever "
    "this problem's is. To ask for another, first repeat the study's command with its study_dir, which makes no run.",
    Kind.WARNING,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class NewSites(Finding):
    """For each site's name: how it was read, and its mass beyond the inputs from which runs were drawn."""

    new_sites: Mapping[str, Mapping[str, object]]


@dataclass(frozen=True, eq=False)
class Sites:
    """The input models that are asked about, if they are not the planned ones."""

    problem: Problem
    views: Mapping[str, SiteView]
    notes: Sequence[str]
    sites: Mapping[str, Site]

    def judged(self, answers: Sequence[Answer]) -> tuple[list[Answer], list[str], NewSites]:
        """The answers with intervals that allow for what the runs miss, and all that there is to say of that."""
        new = {name: view for name, view in self.views.items() if view.way is not Way.PLANNED}
        sizes = {name: min(_effective_runs(each.runs[name]) for each in answers) for name in new}
        missed = {name: view.missed for name, view in new.items() if view.effective_rows is None}
        noted = NOTED_FOR_A_MEAN * all(each.quantity.output.is_mean for each in answers)
        notes = [
            *missed_notes({name: share for name, share in missed.items() if share > noted}),
            *few_runs_notes(sizes),
            *_way_notes(new),
            *self.notes,
        ]
        found = {
            name or "law": {"read_by": view.way.value, "uncovered": view.missed}
            | ({} if view.effective_rows is None else {"effective_rows": view.effective_rows})
            for name, view in self.views.items()
        }
        for name in new:
            if (site := self.sites[name]).times is not None:
                inputs = site.points[site.masses > 0]
                answers = [with_new_record(each, name, inputs, site.times) for each in answers]
        return [_allowing(each, missed, sizes) for each in answers], notes, NewSites(new_sites=found)


def is_planned_law(planned: Problem, question: Question) -> bool:
    """Whether the question is sure to be about the study's own input models, with no need to weigh the runs."""
    given = question.problem
    if question.models is not None:
        return False
    if given is None or given is planned:
        return True
    if not isinstance(given, ContinuousProblem):
        raise DrstratError(
            f"{planned.name} has continuous inputs, and {given.name} has no laws of them. Give a new site as "
            "problem=continuous, or in Python as a ContinuousProblem."
        )
    if (given.input_names, given.input_types) != (planned.input_names, planned.input_types):
        return False
    own, other = law_signature(planned), law_signature(given)
    if own is None and not model_names(planned):
        return other is not None and given.name == planned.name
    if own is None or other is None or len(own) != len(other) or given.sample_size != planned.sample_size:
        return False
    return np.allclose(own, other, rtol=SAME_SIGNATURE, atol=SAME_SIGNATURE * min(map(abs, own)))


def unchecked_law_notes(planned: Problem, question: Question) -> list[str]:
    """For a question that `is_planned_law`."""
    is_old = isinstance(planned, LawlessProblem) and not (planned.law_signature or planned.model_names)
    return [UNCHECKED_LAW] * (is_old and question.problem not in (None, planned))


def new_sites(planned: Planned, sample: Sample, question: Question) -> Sites | None:
    """None if they prove to be the planned models."""
    weighing = planned.weighing or Weighing()
    if isinstance(weighing, FileError):
        raise weighing
    study, given = planned.problem, question.problem
    sites, notes = asked_sites(study, weighing.derived, question)
    weigher = Weigher(weighing, weighing.surveyed(sample), study.input_types)
    views = {name: weigher.view(name, site) for name, site in sites.items()}
    population = given.population if given and question.models is None else None
    is_named_alike = population is not None and doubts_of(population) == weighing.doubts
    if is_named_alike and all(view.planned_as == name for name, view in views.items()):
        return None
    if doubted := [titled(name) for name, site in sites.items() if site.has_doubts]:
        text = f"A new site gets no range or worst case. For {some_of(doubted)}, a box stands for its middle"
        notes = [*notes, f"{text}, and a radius has no effect."]
    problem = LawlessProblem(
        name=study.name, input_names=study.input_names, output=None, simulator=None, budget=None
    )
    problem.input_types, problem.level_costs = study.input_types, study.level_costs
    problem.model_names = None if UNNAMED in views else list(views)
    problem.sample_size = given.sample_size if given and question.models is None else None
    return Sites(problem.asking(question.outputs), views, notes, sites)


def _effective_runs(runs: WeightedRuns) -> float:
    """Kish's size of the runs, or that which their design promised if it is less. Infinite if every input was run."""
    leverage = float(runs.leverages.sum())
    if not leverage:
        return np.inf
    has_exact_rows = any(
        len(batch.known) for batch in runs.sample.batches
    )  # which Kish's size would not count
    return 1 / leverage if has_exact_rows else min(effective_size(runs.weights), 1 / leverage)


def _allowing(answer: Answer, missed: Mapping[str, float], sizes: Mapping[str, float]) -> Answer:
    if not answer.quantity.output.is_event:
        return answer
    changed = {
        name: [
            each._replace(estimate=_probability(each.estimate, missed.get(name, 0.0), size))
            for each in answer.readings[name]
        ]
        for name, size in sizes.items()
    }
    return answer._replace(readings={**answer.readings, **changed})


def _probability(estimate: Estimate, missed: float, size: float) -> Estimate:
    wider = probability_allowing(estimate, missed, size)
    return (
        allowing_for(wider, widened(wider, errors_of_the_inputs(estimate))) if estimate.with_inputs else wider
    )


def _way_notes(views: Mapping[str, SiteView]) -> list[str]:
    notes: list[str] = []
    if on_cells := [titled(name) for name, view in views.items() if view.way is Way.CELLS]:
        text = (
            f"With no ratio of densities to weigh the runs by, {some_of(on_cells)} had to be read on cells. Such an "
            "estimate is not unbiased, and its interval leaves out the error of the cells."
        )
        notes.append(Note(text, Kind.WARNING))
    if by_ratio := [titled(name) for name, view in views.items() if view.way is Way.RATIO]:
        notes.append(
            f"For {some_of(by_ratio)}, each run is weighted by the ratio of the new density to the planned."
        )
    thin = [
        f"{titled(name)} ({view.effective_rows:.0f} effective rows, and {view.missed:.0%} beyond their range)"
        for name, view in views.items()
        if view.effective_rows is not None and (view.effective_rows < FEW_ROWS or view.missed > NOTED_ON_ROWS)
    ]
    if thin:
        text = f"The study's rows hardly cover {some_of(thin)}. An estimate is for the weighted rows"
        notes.append(Note(f"{text}, which may then be far from the law.", Kind.WARNING))
    return notes
