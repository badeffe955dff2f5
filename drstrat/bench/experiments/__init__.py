"""The tables and figures of the named studies in conf/experiment/. docs/studies.md describes each."""

from drstrat.bench.experiments.ablation import ablation
from drstrat.bench.experiments.benchmark import benchmark
from drstrat.bench.experiments.misspecification import misspecification

NAMED_STUDIES = [ablation, misspecification, benchmark]
