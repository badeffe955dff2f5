"""Sweeps and results for a notebook: DataFrames, and plots on axes of your own."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drstrat.bench import records
from drstrat.bench.verdict import plots
from drstrat.bench.verdict.samplers import SamplingVerdict, plot_errors, plot_ranking, sampling_verdicts_of
from drstrat.bench.verdict.verdict import Verdict, verdicts_of
from drstrat.errors import DrstratError, FileError
from drstrat.helpers import checks
from drstrat.report import allocation, convergence, general
from drstrat.report.blocks import label_logarithms
from drstrat.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

OF_A_RESULT = ("estimates", "allocation", "convergence")
OF_A_SWEEP = ("targets", "time", "regret")
OF_A_SAMPLING_VERDICT = ("ranking", "errors")


class SweepResults:
    """What `load_sweep` returns. In Jupyter it shows as its verdict, or else its results.

    Args:
        sweep: as its files show it.
    """

    def __init__(self, sweep: records.Sweep) -> None:
        self._sweep = sweep

    @cached_property
    def results(self) -> "pd.DataFrame":
        """A row for each job, with the columns of summary.csv."""
        import pandas as pd

        return pd.DataFrame(records.summary_columns(self._sweep) | self._keys())

    @cached_property
    def traces(self) -> "pd.DataFrame":
        """A row for each evaluation of each job's search: `job`, the keys that varied, and the columns of trace.csv."""
        import pandas as pd

        keys = pd.DataFrame({"job": [job.number for job in self._sweep.jobs], **self._keys()})
        files = {job.number: job.folder / "trace.csv" for job in self._sweep.jobs if job.status == "done"}
        traces = [_read_trace(file).assign(job=number) for number, file in files.items() if file.is_file()]
        return keys.merge(pd.concat(traces), on="job", suffixes=("", "_in_trace")) if traces else keys[:0]

    @cached_property
    def verdict(self) -> "pd.DataFrame":
        """A row for each contender of a bench sweep, best first, with the columns of verdict.csv. Else empty."""
        import pandas as pd

        return pd.DataFrame(
            [{"case": case} | row for case, found in self._verdicts.items() for row in found.rows]
        )

    @cached_property
    def _verdicts(self) -> dict[str, Verdict | SamplingVerdict]:
        of_searches = {case: found for case, (found, _) in verdicts_of(self._sweep).items()}
        of_samplers = {case: found for case, (found, _) in sampling_verdicts_of(self._sweep).items()}
        return {**of_searches, **of_samplers}

    def _keys(self) -> dict[str, list[Any]]:
        """As numbers where all of a key's values are."""
        import pandas as pd

        keys = {key: [job.keys[key] for job in self._sweep.jobs] for key in self._sweep.varied}
        numbers = {key: pd.to_numeric(pd.Series(values), errors="coerce") for key, values in keys.items()}
        return keys | {key: values.tolist() for key, values in numbers.items() if values.notna().all()}

    def _repr_html_(self) -> str:
        return (self.results if self.verdict.empty else self.verdict).to_html(
            index=False, max_rows=40, max_cols=20
        )


def load_sweep(folder: str | Path) -> SweepResults:
    """Read a sweep as it stands, even while it runs.

    Args:
        folder: the one that `drstrat -m` wrote to.

    Returns:
        Its `results`, `traces` and `verdict`, each a pandas DataFrame.
    """
    return SweepResults(records.load_sweep(folder))


def plot(
    found: Result | SweepResults,
    kind: str | None = None,
    *,
    problem: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one plot of a result, or of a verdict.

    Args:
        found: what `run`, `allocate` or `load_sweep` returned.
        kind: for a result, `estimates`, `allocation` or `convergence`. For a verdict, the share of `targets`
            reached against the evaluations, the same against `time`, or the `regret`. For a sampling verdict, its
            `ranking`, or the `errors` against the budget. None takes the first that fits.
        problem: of the suite, for `regret` and `errors`. None takes the first.
        ax: where to draw. None makes a new pyplot figure.

    Returns:
        The axes.

    Examples:
        >>> import drstrat
        >>> from matplotlib.figure import Figure
        >>> result = drstrat.allocate(drstrat.problems.toy(), drstrat.Neyman())
        >>> drstrat.plot(result, ax=Figure().subplots()).get_ylabel()
        'runs'
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if isinstance(found, SweepResults):
        _plot_verdict(found, kind, problem, ax)
    elif isinstance(found, Result):
        _plot_result(found, kind or ("estimates" if found.estimates else "allocation"), ax)
    else:
        raise DrstratError(
            f"plot takes a Result, or what load_sweep returns, and not a {type(found).__name__}."
        )
    label_logarithms(ax)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax


def _plot_result(result: Result, kind: str, axes: "Axes") -> None:
    checks.choice("kind", kind, OF_A_RESULT)
    if kind == "estimates" and result.estimates:
        general.plot_intervals(axes, result.estimates)
    elif kind == "allocation" and result.allocation:
        allocation.plot_runs(axes, result.allocation)
    elif kind == "convergence" and result.allocation and result.allocation.search:
        convergence.plot_values(axes, result.allocation.search.trace)
        axes.set_xlabel("evaluation")
    else:
        raise DrstratError(
            f"This result of backend={result.backend} has no {kind} to plot. Choose another kind."
        )


def _plot_verdict(sweep: SweepResults, kind: str | None, problem: str | None, axes: "Axes") -> None:
    if len(sweep._verdicts) != 1:
        raise DrstratError(
            "Only a sweep with one verdict has these plots. For any other, plot its results or traces."
        )
    (found,) = sweep._verdicts.values()
    kinds = OF_A_SAMPLING_VERDICT if isinstance(found, SamplingVerdict) else OF_A_SWEEP
    kind = checks.choice("kind", kind or kinds[0], kinds)
    problem = checks.choice("problem", problem or found.problems[0], found.problems)
    if isinstance(found, SamplingVerdict) and kind == "ranking":
        plot_ranking(axes, found)
    elif isinstance(found, SamplingVerdict):
        plot_errors(axes, [each for each in found.trials if each.problem == problem], found.looks)
    elif kind == "regret":
        plots.plot_regret(axes, [each for each in found.searches if each.problem == problem], found.looks)
    else:
        plots.plot_targets(axes, found.common, found.looks, "seconds" if kind == "time" else "evaluations")


def _read_trace(file: Path) -> "pd.DataFrame":
    import pandas as pd

    try:
        return pd.read_csv(file, float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise FileError(
            f"{file} cannot be read ({error}). Remove the job's folder, and run the sweep again."
        ) from error
