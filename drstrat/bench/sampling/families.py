"""Families of sampling problems. A seed picks each one's inputs, rarity, noise and budget.

The tuning half may be used to choose a method's constants. The judging half, whose shapes are others, only reports.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from drstrat.bench.sampling import parts
from drstrat.bench.sampling.known import KnownProblem, Simulated
from drstrat.bench.sampling.parts import LINKS, MARGINALS, NOISES, Shape
from drstrat.bench.sampling.turbine import REAL, TurbineCase
from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED

NOISE_SCALES = (0.1, 0.5)  # as a share of the link's rise over one unit of T
SITE_SLOPES = (0.05, 0.15)
WOHLER_EXPONENTS = (4, 10)


@dataclass(frozen=True)
class Family:
    """Each pair is a range that a problem's own value is drawn from, evenly in its logarithm."""

    kind: str  # event, mean, quantile or damage
    shape: Callable[[int, np.random.Generator], Shape]
    link: str
    noise: str
    inputs: tuple[int, int]
    budgets: tuple[int, int]
    chances: tuple[float, float] = (0.02, 0.1)  # of the event, or beyond the quantile
    has_sites: bool = False

    @property
    def is_well_behaved(self) -> bool:
        """Whether the output is continuous, with noise that is at most normal."""
        return self.link not in ("stepped", "pass_fail") and self.noise in ("none", "normal")

    def problem(self, name: str, rng: np.random.Generator) -> KnownProblem:
        def drawn(ends: tuple[float, float]) -> float:
            return float(np.exp(rng.uniform(*np.log(ends))))

        inputs, budget, chance = round(drawn(self.inputs)), round(drawn(self.budgets)), drawn(self.chances)
        simulated = Simulated(
            laws=[MARGINALS[place] for place in rng.integers(len(MARGINALS), size=inputs)],
            shape=self.shape(inputs, rng),
            link=LINKS[self.link],
            chance=chance,
            noise=NOISES[self.noise],
            noise_scale=drawn(NOISE_SCALES) * (0.3 if self.link == "exponential" else 1),
            slope=drawn(SITE_SLOPES) if self.has_sites else None,
        )
        output = self._output(simulated, chance, round(drawn(WOHLER_EXPONENTS)))
        answers = simulated.answers({UNNAMED: output})
        moments = None if output.tail else partial(simulated.moments, output)
        return KnownProblem(simulated.problem(name, output), budget, answers, self.is_well_behaved, moments)

    def _output(self, simulated: Simulated, chance: float, wohler: int) -> Output:
        """An event has its chance under the last input model."""
        if self.kind == "event":
            *_, law = simulated.output_laws.values()
            return Output(above=0.5 if self.link == "pass_fail" else law.quantile(chance))
        if self.kind == "quantile":
            return Output(quantile=1 - chance)
        return Output(wohler=wohler if self.kind == "damage" else None)


TUNING = {
    "plane_rare": Family("event", parts.plane, "exponential", "none", (2, 20), (150, 400), (1e-7, 1e-4)),
    "plane_noisy": Family("event", parts.plane, "linear", "normal", (1, 8), (60, 600), (1e-4, 0.1)),
    "series": Family("event", parts.series, "linear", "none", (2, 5), (200, 600), (1e-5, 1e-2)),
    "gamma_many": Family("event", parts.gamma, "linear", "none", (10, 50), (400, 1200), (1e-3, 0.1)),
    "parabola_sites": Family(
        "event", parts.parabola, "clipped", "normal", (2, 4), (100, 400), (1e-4, 0.1), True
    ),
    "parabola_pass_fail": Family(
        "event", parts.parabola, "pass_fail", "none", (2, 5), (100, 400), (0.005, 0.1)
    ),
    "plane_student": Family("event", parts.plane, "linear", "student", (1, 5), (150, 500), (1e-3, 0.02)),
    "parabola_mean": Family("mean", parts.parabola, "exponential", "none", (2, 10), (60, 250)),
    "plane_steps": Family("mean", parts.plane, "stepped", "none", (1, 5), (60, 300)),
    "series_skewed_sites": Family(
        "mean", parts.series, "clipped", "lognormal", (2, 4), (60, 300), has_sites=True
    ),
    "parabola_quantile": Family(
        "quantile", parts.parabola, "exponential", "normal", (2, 6), (100, 500), (1e-4, 0.05)
    ),
    "series_quantile_sites": Family(
        "quantile", parts.series, "linear", "none", (2, 3), (120, 400), (1e-5, 0.05), True
    ),
    "plane_out_of_reach": Family(
        "quantile", parts.plane, "linear", "lognormal", (1, 3), (150, 400), (1e-7, 1e-3)
    ),
    "series_damage": Family("damage", parts.series, "exponential", "normal", (2, 6), (100, 400)),
}
JUDGING = {
    "sphere_rare": Family("event", parts.sphere, "exponential", "none", (2, 10), (200, 500), (1e-7, 1e-4)),
    "wave_noisy": Family("event", parts.wave, "linear", "normal", (2, 6), (60, 600), (1e-4, 0.1)),
    "two_sided": Family("event", parts.two_sided, "clipped", "none", (1, 4), (150, 500), (1e-6, 1e-2)),
    "sphere_many": Family("event", parts.sphere, "linear", "none", (15, 50), (500, 1200), (1e-3, 0.1)),
    "parallel_sites": Family(
        "event", parts.parallel, "linear", "normal", (2, 4), (100, 400), (1e-4, 0.1), True
    ),
    "parallel_pass_fail": Family(
        "event", parts.parallel, "pass_fail", "none", (2, 5), (100, 400), (0.005, 0.1)
    ),
    "wave_lognormal": Family("event", parts.wave, "linear", "lognormal", (2, 5), (150, 500), (1e-3, 0.02)),
    "wave_mean": Family("mean", parts.wave, "exponential", "none", (2, 10), (60, 250)),
    "sphere_steps_sites": Family(
        "mean", parts.sphere, "stepped", "normal", (1, 4), (60, 300), has_sites=True
    ),
    "two_sided_student": Family("mean", parts.two_sided, "clipped", "student", (1, 5), (60, 300)),
    "sphere_quantile": Family(
        "quantile", parts.sphere, "exponential", "none", (2, 6), (100, 500), (1e-6, 0.05)
    ),
    "wave_quantile_sites": Family(
        "quantile", parts.wave, "linear", "normal", (2, 3), (120, 400), (1e-3, 0.05), True
    ),
    "parallel_out_of_reach": Family(
        "quantile", parts.parallel, "linear", "gumbel", (2, 3), (150, 400), (1e-7, 1e-3)
    ),
    "wave_damage_sites": Family(
        "damage", parts.wave, "exponential", "normal", (2, 4), (100, 400), has_sites=True
    ),
}
HALVES = {"tuning": TUNING, "judging": JUDGING}
SUITES: dict[str, Mapping[str, Family | TurbineCase]] = {**HALVES, "real": REAL}
FAMILIES = {name: family for suite in SUITES.values() for name, family in suite.items()}


def known_problem(family: str, seed: int) -> KnownProblem:
    rng = np.random.default_rng([zlib.crc32(family.encode()), seed])
    return FAMILIES[family].problem(f"{family}-{seed}", rng)
