"""What a bench sweep shows: a ranking in tiers, and for each acquisition whom it beat."""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.shared import Row, group_by, title_for
from drstrat.bench.groups import Group, results_of
from drstrat.bench.records import Sweep
from drstrat.bench.suite.contenders import CONTROLS, CUTTING_PLANE
from drstrat.bench.verdict import pairs, plots
from drstrat.bench.verdict.ranking import compare_pairs, tiers
from drstrat.bench.verdict.searches import TARGETS, Searched, is_compared, read_searches
from drstrat.report.blocks import Chart, Section, Table, number, plural
from drstrat.report.panels import legend_above, panel_height, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHOD = (
    f"A search's score is the share of {TARGETS} regret targets that it has reached, averaged over its evaluations. "
    f"All share each problem, its starts and its seed. {pairs.METHOD}"
)


class Verdict:
    def __init__(self, searches: Sequence[Searched]) -> None:
        self.searches = searches
        self.problems = list(dict.fromkeys(each.problem for each in searches))
        self.by_name = group_by(searches, lambda each: each.contender)
        self.scores: dict[str, dict[Hashable, float]] = {
            name: {(each.problem, each.seed): each.score for each in own}
            for name, own in self.by_name.items()
        }
        self.pairs = compare_pairs(self.scores)

    @cached_property
    def common(self) -> list[Searched]:
        """Without cutting planes, which serve one problem, and without any block that a contender lacks."""
        names = [name for name in self.scores if name != CUTTING_PLANE]
        blocks = set.intersection(*(set(self.scores[name]) for name in names))
        return [
            each for each in self.searches if each.contender in names and (each.problem, each.seed) in blocks
        ]

    @cached_property
    def rows(self) -> list[Row]:
        """Best first."""
        common = group_by(self.common, lambda each: each.contender)
        means = {name: float(np.mean([each.score for each in own])) for name, own in common.items()}
        ranked = sorted(means, key=lambda name: -means[name])
        tier = tiers(ranked, self.pairs)
        return [
            {
                "contender": name,
                "tier": tier.get(name),
                "score": means.get(name, np.nan),
                **self._details(name),
            }
            for name in [*ranked, *(name for name in self.scores if name not in means)]
        ]

    @property
    def looks(self) -> plots.Looks:
        return plots.looks_of([row["contender"] for row in self.rows])

    def _details(self, name: str) -> Row:
        own = self.by_name[name]
        by_problem = group_by(own, lambda each: each.problem)
        return {
            "seconds": float(np.mean([each.seconds[-1] for each in own])),
            "failed_steps": sum(each.failed_steps for each in own),
            **{
                problem: float(np.mean([each.score for each in by_problem[problem]]))
                if problem in by_problem
                else np.nan
                for problem in self.problems
            },
        }

    def sentence(self, name: str) -> str:
        return pairs.sentence(name, self.pairs)


def verdicts_of(sweep: Sweep) -> dict[str, tuple[Verdict, list[str]]]:
    """For each case of the sweep, with its warnings."""
    read = {
        case: read_searches(jobs) for case, jobs in shared.split_cases(sweep, "suite", is_compared).items()
    }
    return {case: (Verdict(searches), unread) for case, (searches, unread) in read.items() if searches}


def verdict(sweep: Sweep, *, brief: bool = False) -> list[Section]:
    """`brief` gives only what fits a terminal, and writes no file."""
    verdicts, sections = verdicts_of(sweep), []
    for case, (found, warnings) in verdicts.items():
        sections.append(_ranking(case, found, warnings))
        if not brief:
            differences = pairs.section(
                case, found.pairs, "Searches", "Difference in score", "{:.3f} ± {:.3f}".format
            )
            sections += [_by_problem(case, found), _targets(case, found), differences, *_times(case, found)]
    if not brief:
        pairs.save_verdicts(sweep, {case: found for case, (found, _) in verdicts.items()})
    return sections


def _ranking(case: str, found: Verdict, warnings: list[str]) -> Section:
    ranked = [row for row in found.rows if row["tier"]]
    cells = [
        [
            row["contender"],
            str(row["tier"]),
            f"{row['score']:.3f}",
            number(row["seconds"], 2),
            str(row["failed_steps"]),
        ]
        for row in ranked
    ]
    blocks = len(found.common) // max(len(ranked), 1)
    if not set(CONTROLS) & set(found.scores):
        warnings = [
            *warnings,
            "No job of the controls is done, so the best known values are only those found.",
        ]
    text = f"Each contender is ranked on {plural(blocks, 'instance')}. {METHOD}"
    return Section(
        title_for("Verdict", case),
        warnings=warnings,
        text=[text],
        tables=[Table(["Contender", "Tier", "Score", "Seconds a search", "Failed steps"], cells)],
        bullets=[found.sentence(row["contender"]) for row in found.rows if row["contender"] not in CONTROLS],
    )


def _by_problem(case: str, found: Verdict) -> Section:
    cells = [
        [row["contender"], *("" if np.isnan(row[name]) else f"{row[name]:.2f}" for name in found.problems)]
        for row in found.rows
    ]
    caption = (
        "The best value so far ÷ the best known − 1. Lines are medians over the seeds, and bands run from the lower to "
        "the upper quartile. A regret below a third of the hardest target is drawn there."
    )
    chart = Chart(partial(_paint_regret, found), caption, panel_height(len(found.problems)) + 0.4)
    table = Table(["Contender", *found.problems], cells)
    return Section(
        title_for("Regret", case), text=["The table gives the scores."], figures=[chart], tables=[table]
    )


def _targets(case: str, found: Verdict) -> Section:
    caption = "Over all problems and seeds. Seconds are wall time, with the evaluations."
    figures = [Chart(partial(_paint_targets, found), caption, 3.6)] if found.common else []
    return Section(title_for("Targets", case), figures=figures)


def _times(case: str, found: Verdict) -> list[Section]:
    """Each contender's own seconds a search, seed by seed. A job's would charge the controls to greedy."""
    groups = []
    for row in found.rows:
        by_seed = group_by(found.by_name[row["contender"]], lambda each: each.seed).values()
        times = [{"seconds": float(np.mean([each.seconds[-1] for each in own]))} for own in by_seed]
        groups.append(Group((row["contender"],), len(times), times))
    seeds = any(group.jobs > 1 for group in groups)
    return results_of(["Contender"], groups, seeds=seeds, title=title_for("Results", case))


def _paint_regret(found: Verdict, figure: "Figure") -> None:
    by_problem = group_by(found.searches, lambda each: each.problem)
    for axes, searches in zip(panels(figure, len(by_problem)), by_problem.values(), strict=True):
        plots.plot_regret(axes, searches, found.looks)
    legend_above(figure)


def _paint_targets(found: Verdict, figure: "Figure") -> None:
    for axes, against in zip(panels(figure, 2), ("evaluations", "seconds"), strict=True):
        plots.plot_targets(axes, found.common, found.looks, against)
    legend_above(figure)
