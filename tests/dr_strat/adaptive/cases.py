"""Small studies with other inputs, whose answers have a closed form."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import drstrat

GRID = {"name": "speed", "low": 0, "high": 6, "step": 1, "strata": 2}
MODELS = {
    "calm": {"family": "rayleigh", "mean": 2, "radius": 0.05},
    "windy": {"family": "rayleigh", "mean": 3, "radius": 0.05},
}
SHEAR = {"shear": {"family": "norm", "loc": "0.1 * speed", "scale": 1}}
NOISE = 0.3
THRESHOLD = 5.5


def load(x, noise):
    return x[:, 0] + x[:, 1] + NOISE * ndtri(noise)


def site(above=THRESHOLD, formula=load, **changes):
    problem = drstrat.problems.study(GRID, MODELS, {"above": above}, **{"other_inputs": SHEAR, **changes})
    problem.simulator = drstrat.Formula(formula)
    return problem


def cell_truths(above=THRESHOLD):
    means = 1.1 * np.arange(0.5, 6)
    return means if above is None else ndtr((means - above) / np.hypot(1, NOISE))


def table_site(rows=600, above=THRESHOLD, **changes):
    """It writes runs.csv. The second value is E[g | cell], by pandas."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"U": rng.uniform(0, 6, rows).round(4), "shear": rng.normal(size=rows).round(4)})
    table["load"] = load(table.to_numpy(), rng.random(rows)).round(4)
    table.to_csv("runs.csv", index=False)
    problem = site(above, other_inputs={"path": "runs.csv", "input": "U", "columns": ["shear"]}, **changes)
    problem.simulator = drstrat.Replay(output="load")
    g = table.load if above is None else table.load > above
    return problem, g.groupby(table.U // 1).mean().to_numpy()


class Plane(drstrat.Forecaster):
    """Least squares, which is far quicker than a Gaussian process. A `sign` of −1 gets every slope wrong."""

    def __init__(self, sign=1):
        self.sign = sign

    def learn(self, scores, outputs, output, candidates, state, rng):
        centered = scores - scores.mean(axis=0)
        slopes = np.linalg.lstsq(centered, outputs - outputs.mean())[0]
        spread = np.std(outputs - centered @ slopes) + 1e-6 * outputs.std()
        means = outputs.mean() + self.sign * (candidates - scores.mean(axis=0)) @ slopes
        if not output.is_event:
            return drstrat.Learnt(
                posterior=drstrat.Posterior(mean=means, deviation=np.full(len(means), spread))
            )
        chances = ndtr((means - output.above) / spread)
        return drstrat.Learnt(
            posterior=drstrat.Posterior(mean=chances, deviation=np.sqrt(chances * (1 - chances)))
        )


QUICK = {"forecaster": Plane(), "outer": drstrat.CuttingPlane(), "batches": 3, "batch_gap": 0.3}


def quick(ambiguity=None, **options):
    return drstrat.AdaptiveDRStrat(ambiguity or drstrat.Nominal(), **QUICK | options)


def figures(result):
    return np.array([(each.value, each.standard_error, *each.interval) for each in result.estimates])


def errors_in_standard_errors(result, truths):
    table = figures(result)
    return np.abs(table[:, 0] - truths) / table[:, 1]
