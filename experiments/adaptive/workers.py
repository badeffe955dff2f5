"""What overlapping batches do to the workers' load and to the variance.

    python -m experiments.adaptive.workers [--workers 8 64] [--budget 500] [--studies 12]

The load is that of one study whose runs take 1 to 10 seconds. The variances are exact, given the studies' designs.
"""

import argparse
import tempfile
import time

import numpy as np
from scipy import stats

import drstrat
from drstrat.bench.sampling.exact import batch_variances, study_variances
from drstrat.cli.threads import one_thread
from experiments.adaptive.reliability import Reliability

CASES = {
    "a plane": Reliability([stats.norm()] * 2, lambda x: 3 - x.sum(axis=1), stats.norm.sf(3 / 2**0.5)),
    "with noise": Reliability([stats.norm()] * 2, lambda x: 3 - x.sum(axis=1), stats.norm.sf(2), noise=0.5),
}


def study(case: Reliability, workers: int, budget: int, seed: int, spans: list | None = None) -> float:
    """Its variance. With `spans`, each run sleeps, and adds its start and its end to them."""

    def response(x1: float, x2: float, seed: int) -> float:
        rng, start = np.random.default_rng(seed), time.monotonic()
        if spans is not None:
            time.sleep(10 ** rng.random())
            spans.append((start, time.monotonic()))
        return case.response(np.array([[x1, x2]])).item() + case.noise * rng.standard_normal()

    simulator = drstrat.PythonSimulator(response, workers=workers, isolate=False, version="1")
    with tempfile.TemporaryDirectory() as folder, batch_variances(case.moments) as variances:
        result = drstrat.run(case.problem(), simulator=simulator, budget=budget, seed=seed, study_dir=folder)
    return study_variances(result, variances).item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[8, 64])
    parser.add_argument("--budget", type=int, default=500)
    parser.add_argument("--studies", type=int, default=12)
    options = parser.parse_args()
    with one_thread():
        for name, case in CASES.items():
            alone, *others = (
                np.mean([study(case, workers, options.budget, seed) for seed in range(options.studies)])
                for workers in [1, *options.workers]
            )
            for workers, variance in zip(options.workers, others, strict=True):
                print(
                    f"{name}, {workers} workers: {variance / alone:.2f} times the variance of one", flush=True
                )
        spans: list[tuple[float, float]] = []
        study(CASES["a plane"], most := max(options.workers), options.budget, 0, spans)
    print(f"{most} workers were busy {np.diff(spans).sum() / most / np.ptp(spans):.0%} of the time")


if __name__ == "__main__":
    main()
