"""The tables and figures of the experiments in conf/experiment/. docs/guides/sweeps.md describes each."""

from collections.abc import Callable

from drstrat.bench.experiments.ablation import ablation
from drstrat.bench.experiments.adaptive import adaptive_ablation
from drstrat.bench.experiments.benchmark import benchmark
from drstrat.bench.experiments.misspecification import misspecification
from drstrat.bench.records import Sweep
from drstrat.report.blocks import Section

# Each gives its sections of the summary, or none for a sweep that it has nothing to say about.
# A chart is also saved as figures/TITLE.pdf, by its section's title.
EXPERIMENTS: list[Callable[[Sweep], list[Section]]] = [
    ablation,
    misspecification,
    benchmark,
    adaptive_ablation,
]
