"""What a sampling verdict shows: the contenders in tiers by their true error, with bias, coverage, width and time."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from drstrat.bench.experiments import shared
from drstrat.bench.experiments.shared import Row, config_group, factor, group_by, title_for
from drstrat.bench.records import Sweep
from drstrat.bench.sampling.job import SUITE_KEY
from drstrat.bench.verdict import pairs, plots
from drstrat.bench.verdict.ranking import compare_pairs, standard_error, tiers
from drstrat.bench.verdict.trials import BACKENDS, DEFAULT, Tried, in_words, read_trials
from drstrat.report.blocks import BLUE, INK, Chart, Section, Table, number, plural, shortened
from drstrat.report.panels import legend_above, panel_height, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = 3  # in a figure: one row at two columns' width, and short enough for a page at one
METHOD = (
    "A study's error is its root mean square error as a share of the true value. It comes from the design's exact "
    "variance where that can be had, and otherwise from repeated studies. An instance is one problem and seed, "
    f"which all contenders share, and its score is the mean logarithm of the error over the budgets. {pairs.METHOD}"
)
COLUMNS = (
    "The error is a geometric mean, over that of {} on the same instances. The bias is the mean error over the true "
    "one, with its standard error. The width is the median interval's, over the true error: 3.9 is ideal. "
    "A few studies mostly miss a rare, heavy draw. That looks like a bias, and flatters an error that is not exact."
)


class SamplingVerdict:
    def __init__(self, trials: Sequence[Tried]) -> None:
        self.trials = trials
        self.problems = list(dict.fromkeys(each.problem for each in trials))
        self.by_name = group_by(trials, lambda each: each.contender)
        self.scores: dict[str, dict[Hashable, float]] = {
            name: {block: -_mean_log(same) for block, same in group_by(own, _instance).items()}
            for name, own in self.by_name.items()
        }
        self.pairs = compare_pairs(self.scores)
        self.base = BACKENDS[DEFAULT] if BACKENDS[DEFAULT] in self.scores else next(iter(self.scores))

    @cached_property
    def rows(self) -> list[Row]:
        """Best first. A contender need not serve every problem, so each is measured against the default on its own."""
        losses = {name: self._losses(name) for name in self.scores}
        ranked = sorted((name for name in losses if len(losses[name])), key=lambda name: losses[name].mean())
        tier = tiers(ranked, self.pairs)
        return [
            {
                "contender": name,
                "tier": tier[name],
                "score": -float(losses[name].mean()),
                "score_error": standard_error(losses[name]),
                "error_ratio": float(np.exp(losses[name].mean())),
                "instances": len(losses[name]),
                **self._details(self.by_name[name]),
            }
            for name in ranked
        ]

    @property
    def looks(self) -> plots.Looks:
        return plots.looks_of([row["contender"] for row in self.rows])

    def _losses(self, name: str) -> np.ndarray:
        """The logarithm of its error over the default's, on each instance that both ran."""
        base = self.scores[self.base]
        return np.array([base[block] - score for block, score in self.scores[name].items() if block in base])

    def _details(self, own: Sequence[Tried]) -> Row:
        biases, by_problem = (
            np.array([each.bias / each.error for each in own]),
            group_by(own, lambda each: each.problem),
        )
        return {
            "exact_share": float(np.mean([each.is_exact for each in own])),
            "bias": float(biases.mean()),
            "bias_error": standard_error(biases),
            "coverage": float(np.mean([each.coverage for each in own])),
            "width": float(np.median([each.width / each.error for each in own])),
            "seconds": float(np.mean([each.seconds for each in own])),
            **{
                name: np.exp(_mean_log(by_problem[name])) if name in by_problem else np.nan
                for name in self.problems
            },
        }


def _instance(trial: Tried) -> Hashable:
    return trial.problem, trial.seed


def _mean_log(trials: Iterable[Tried]) -> float:
    return float(np.mean([np.log(each.error) for each in trials]))


def sampling_verdicts_of(sweep: Sweep) -> dict[str, tuple[SamplingVerdict, list[str]]]:
    """For each case of the sweep, with its warnings. Only the suite's own keys make cases."""
    cases = shared.split_cases(sweep, SUITE_KEY, lambda key: config_group(key) != "suite")
    read = {case: read_trials(jobs) for case, jobs in cases.items()}
    return {case: (SamplingVerdict(trials), unread) for case, (trials, unread) in read.items() if trials}


def sampling_verdict(sweep: Sweep, *, brief: bool = False) -> list[Section]:
    """`brief` gives only what fits a terminal, and writes no file."""
    verdicts, sections = sampling_verdicts_of(sweep), []
    for case, (found, warnings) in verdicts.items():
        sections.append(_ranking(case, found, warnings, brief))
        if not brief:
            ratios = pairs.section(case, found.pairs, "Instances", "Error ÷ the second's", _as_a_ratio)
            sections += [_by_problem(case, found), ratios]
    if not brief:
        pairs.save_verdicts(sweep, {case: found for case, (found, _) in verdicts.items()})
    return sections


def _as_a_ratio(difference: float, error: float) -> str:
    return f"{factor(np.exp(-difference))} ± {number(error * np.exp(-difference), 2)}"


def _ranking(case: str, found: SamplingVerdict, warnings: list[str], brief: bool) -> Section:
    columns: dict[str, Callable[[Row], str]] = {
        "Contender": lambda row: row["contender"],
        "Tier": lambda row: str(row["tier"]),
        "Error": lambda row: factor(row["error_ratio"]),
        "Instances": lambda row: str(row["instances"]),
        "Bias": lambda row: f"{row['bias']:.2f} ± {row['bias_error']:.2f}",
        "Coverage": lambda row: f"{row['coverage']:.0%}",
        "Width": lambda row: number(row["width"], 2),
        "Seconds": lambda row: number(row["seconds"], 2),
    }
    if brief:
        del columns["Instances"]
    instances = plural(len(found.scores[found.base]), "instance")
    chart = Chart(
        partial(_paint_ranking, found),
        f"Each contender's error over that of {found.base}, with two standard errors. Less is better.",
        0.9 + 0.28 * len(found.rows),
    )
    controls = {BACKENDS[name] for name in (DEFAULT, "crude", "sobol")}
    return Section(
        title_for("Verdict", case),
        warnings=warnings,
        text=[f"There are {instances}. {METHOD}", COLUMNS.format(found.base)],
        figures=[chart],
        tables=[Table(list(columns), [[show(row) for show in columns.values()] for row in found.rows])],
        bullets=[
            pairs.sentence(row["contender"], found.pairs)
            for row in found.rows
            if row["contender"] not in controls
        ],
    )


def _by_problem(case: str, found: SamplingVerdict) -> Section:
    by_problem = group_by(found.trials, lambda each: each.problem)
    caption = "Lines are geometric means over the seeds, and bands run from the lower to the upper quartile."
    pages = [list(by_problem.values())[at : at + PANELS] for at in range(0, len(by_problem), PANELS)]
    cells = [
        [in_words(name), *("" if np.isnan(row[name]) else number(row[name], 2) for row in found.rows)]
        for name in found.problems
    ]
    return Section(
        title_for("Error against budget", case),
        text=[
            "The table gives each error as a share of the true value, as a geometric mean over the seeds and budgets."
        ],
        figures=[
            Chart(partial(_paint_errors, page, found.looks), caption, panel_height(len(page)) + 0.4)
            for page in pages
        ],
        tables=[Table(["Problem", *(row["contender"] for row in found.rows)], cells)],
    )


def plot_ranking(axes: "Axes", found: SamplingVerdict) -> None:
    logs, errors = (np.array([row[key] for row in found.rows]) for key in ("score", "score_error"))
    places = np.arange(len(logs))
    axes.hlines(
        places, np.exp(-logs - 2 * errors), np.exp(-logs + 2 * errors), color=BLUE, alpha=0.35, linewidth=6
    )
    axes.plot(np.exp(-logs), places, "o", color=BLUE)
    axes.axvline(1, color=INK, linewidth=0.6, linestyle=":")
    axes.set_yticks(places, [f"{shortened(row['contender'], 30)} ({row['tier']})" for row in found.rows])
    axes.set(xscale="log", xlabel="relative error (tier in brackets)", ylim=(len(logs) - 0.4, -0.6))
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")


def plot_errors(axes: "Axes", trials: Sequence[Tried], looks: plots.Looks) -> None:
    """Of one problem."""
    by_name = group_by(trials, lambda each: each.contender)
    for name in (name for name in looks if name in by_name):
        by_budget = dict(sorted(group_by(by_name[name], lambda each: each.budget).items()))
        lows, highs = np.transpose(
            [np.quantile([one.error for one in own], [0.25, 0.75]) for own in by_budget.values()]
        )
        axes.fill_between(list(by_budget), lows, highs, color=looks[name]["color"], alpha=0.1, linewidth=0)
        axes.plot(list(by_budget), np.exp(list(map(_mean_log, by_budget.values()))), **looks[name])
    axes.set(title=in_words(trials[0].problem), ylabel="error ÷ true value", yscale="log")
    shared.scales_along_x(axes, (each.budget for each in trials), "runs")


def _paint_ranking(found: SamplingVerdict, figure: "Figure") -> None:
    plot_ranking(figure.subplots(), found)


def _paint_errors(problems: Sequence[Sequence[Tried]], looks: plots.Looks, figure: "Figure") -> None:
    for axes, trials in zip(panels(figure, len(problems)), problems, strict=True):
        plot_errors(axes, trials, looks)
    legend_above(figure)
