"""Bayesian optimization over the sampling vectors: a surrogate and an acquisition choose each point."""

import numpy as np

from drstrat.bo.acquisition import Acquisition, log_ei
from drstrat.dr_strat.outer.history import MOST_EVALUATIONS, History
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.outer.strategies import Proposal, Strategy
from drstrat.dr_strat.outer.surrogates import CutGP, CutSurrogate, GaussianProcess, Surrogate
from drstrat.errors import DrstratError, PluginError, describe_failure
from drstrat.helpers import checks

STALLED_GAP = 0.75  # steps that leave more than this share of the gap have stalled
MOST_BATCH = 64
# BoTorch's counts of samples. Each multiplies the memory that scoring the candidates takes.
MOST_SAMPLES = {"num_fantasies": 256, "num_mv_samples": 1024, "num_y_samples": 1024, "num_samples": 4096}
MOST_SAMPLES["num_optima"] = 256


class BayesianSearch(Strategy):
    """Fit `surrogate` to the evaluations so far, and evaluate where `acquisition` is largest.

    Args:
        surrogate: None means the cut-informed one, or a plain GP if `use_cuts` is false.
        acquisition: None means log expected improvement.
        batch_size: allocations chosen from each fit.
        initial_points: random allocations before a surrogate without cuts is first fitted.
        patience: with cuts, evaluate their minimizer once this many steps have not closed a quarter of
            the gap. 0 never does. The trace marks those steps.
        use_cuts: false refuses any surrogate that uses cuts.

    Examples:
        >>> import drstrat
        >>> search = drstrat.BayesianSearch(drstrat.CutSurrogate("rbf"), batch_size=2)
        >>> backend = drstrat.DRStrat(drstrat.Parametric(), outer=search)
        >>> drstrat.allocate(drstrat.problems.toy(), backend).allocation.search.stopped
        'gap'
    """

    def __init__(
        self,
        surrogate: Surrogate | None = None,
        acquisition: Acquisition | None = None,
        *,
        batch_size: int = 1,
        initial_points: int = 10,
        patience: int = 3,
        use_cuts: bool = True,
    ) -> None:
        self.surrogate = surrogate or (CutSurrogate() if use_cuts else GaussianProcess())
        if self.surrogate.uses_cuts and not checks.flag("outer.use_cuts", use_cuts):
            raise DrstratError(
                f"outer=bo_plain makes no use of cuts, and the surrogate {self.surrogate.name} does. "
                "Use outer=bo, or surrogate=gp."
            )
        self.acquisition = acquisition or log_ei()
        for key, most in MOST_SAMPLES.items():
            if (count := self.acquisition.settings.get(key)) is not None:
                checks.whole(f"acquisition.{key}", count, least=1, most=most)
        self.batch_size = checks.whole("outer.batch_size", batch_size, least=1, most=MOST_BATCH)
        self.initial_points = checks.whole(
            "outer.initial_points", initial_points, least=2, most=MOST_EVALUATIONS
        )
        self.patience = checks.whole("outer.patience", patience, most=MOST_EVALUATIONS)
        self.name = "bo" if self.surrogate.uses_cuts else "bo_plain"

    def check(self) -> None:
        """Rehearse one step on a made-up history, so that a plug-in fails before any work is done."""
        if self._is_standard():  # which spares a resumed study from loading PyTorch
            return
        failure = self._rehearse(self.surrogate)
        if failure is None or any(self._rehearse(other) is None for other in self._surrogates()[1:]):
            return
        name = self.acquisition.name
        others = (other for other in (CutSurrogate(), GaussianProcess()) if other.name != self.surrogate.name)
        able = [other.name for other in others if self._rehearse(other) is None]
        if able:
            raise PluginError(
                f"The surrogate {self.surrogate.name} cannot serve the acquisition {name} ({failure}). "
                f"Use surrogate={' or '.join(able)}."
            )
        raise PluginError(f"The acquisition {name} does not work: {failure}.")

    def propose(self, history: History, rng: np.random.Generator) -> Proposal:
        """If the fit or the acquisition fails, a plain choice stands in, and a note says so."""
        from drstrat.dr_strat.outer.proposal import choose

        uses_cuts = self.surrogate.uses_cuts
        plain_choice = history.minimizer[None] if uses_cuts else history.space.random(rng, 1)
        if len(history) < (1 if uses_cuts else self.initial_points):
            return Proposal(plain_choice, "initial")
        if uses_cuts and self._has_stalled(history):
            return Proposal(plain_choice, "cut_minimizer")
        failures: list[str] = []
        for surrogate in self._surrogates():
            try:
                chosen = choose(surrogate, self.acquisition, history, self.batch_size, rng)
            except Exception as error:  # whatever a fit or a plug-in raises, the evaluations must not be lost
                failures.append(describe_failure(error))
            else:
                return Proposal(chosen, "acquisition", self._other_model_note() if failures else None)
        note = (
            f"The surrogate {self.surrogate.name} or the acquisition {self.acquisition.name} failed "
            f"({failures[0]}). The steps marked 'fallback' in the trace took "
            f"{'the minimizer of the cuts' if uses_cuts else 'a random allocation'} instead."
        )
        return Proposal(plain_choice, "fallback", note)

    def _surrogates(self) -> list[Surrogate]:
        """The cut-informed model has no kernel or likelihood, which an acquisition may want to read."""
        surrogate = self.surrogate
        return [surrogate, CutGP(surrogate.kernel)] if type(surrogate) is CutSurrogate else [surrogate]

    def _other_model_note(self) -> str:
        return (
            f"The acquisition {self.acquisition.name} could not use the cut-informed model. "
            "It was given a Gaussian process whose mean is the cuts' envelope."
        )

    def _is_standard(self) -> bool:
        is_built_in = type(self.surrogate) in (CutSurrogate, GaussianProcess)
        return is_built_in and self.batch_size == 1 and vars(self.acquisition) == vars(log_ei())

    def _has_stalled(self, history: History) -> bool:
        window = self.patience * self.batch_size
        # After such a step, the acquisition gets its full turn again.
        if not window or len(history) <= window or set(history.sources[-window:]) != {"acquisition"}:
            return False
        return history.gap > STALLED_GAP * history.gaps[-window - 1]

    def _rehearse(self, surrogate: Surrogate) -> str | None:
        """What went wrong, or None."""
        from drstrat.dr_strat.outer.proposal import rehearse

        _ = self.acquisition.factory  # a failed import has its own message
        try:
            rehearse(surrogate, self.acquisition, made_up_history(), self.batch_size)
        except Exception as error:
            return describe_failure(error)
        return None


def made_up_history() -> History:
    """Five evaluations of a small problem, with the gap still open."""
    rng = np.random.default_rng(0)
    history = History(Space(strata=3, budget=30, floor=1), np.array([[0.5, 1.0, 0.2]]))
    for allocation in history.space.random(rng, 5):
        history.add(allocation, rng.uniform(0.5, 2.0, (1, 3)), "random")
    return history
