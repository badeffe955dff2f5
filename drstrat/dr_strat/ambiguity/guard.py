"""The boundary around a plug-in's ambiguity set: whatever goes wrong there is reported under its name."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from drstrat.errors import DrstratError, PluginError
from inner_solvers import AmbiguitySet, ConicSet, SetError, VarianceForm, WorstCase
from inner_solvers.arrays import Array, BoolArray

TOLERANCE = 1e-6  # what a conic solver can be held to, in a pmf and in a share of its variance
ROUND_OFF = 1e-14  # of the variance's positive terms, which matters where they nearly cancel


@contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Within it, any error becomes one of drstrat's, which starts with `label`."""
    try:
        yield
    except DrstratError:
        raise
    except SetError as error:
        raise DrstratError(f"{label}: {error}") from error
    except Exception as error:
        raise PluginError(
            f"{label}: it raised {type(error).__name__}: {str(error).rstrip('.')}. "
            "DRSTRAT_DEBUG=1 shows where."
        ) from error


def guard_set(members: AmbiguitySet, label: str, points: int) -> AmbiguitySet:
    """`members` itself if it runs no code of the user's, and otherwise a wrapper that checks its answers."""
    if not isinstance(members, AmbiguitySet):
        raise PluginError(f"{label}: around() must return an AmbiguitySet, not a {type(members).__name__}.")
    if np.shape(getattr(members, "center", ())) != (points,):
        raise PluginError(f"{label}: the set must pass a pmf of {points} points to AmbiguitySet.__init__.")
    is_built_in = type(members).__module__.startswith("inner_solvers.") and not isinstance(members, ConicSet)
    return members if is_built_in else GuardedSet(members, label)


class GuardedSet(AmbiguitySet):
    """A wrong worst case would become a wrong cut and a false lower bound, so each one is checked."""

    def __init__(self, members: AmbiguitySet, label: str) -> None:
        self.center = members.center
        self.members = members
        self._label = label

    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        with blamed_on(self._label):
            case = self.members.worst_case(form, rng, effort=effort, starts=starts)
            fault = self._find_fault(case, form)
        if fault:
            raise PluginError(f"{self._label}: its solver returned {fault}. Mend its worst_case or farthest.")
        return case

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        with blamed_on(self._label):
            return bool(self.members.contains(pmf, tolerance))

    def reachable(self) -> BoolArray:
        with blamed_on(self._label):
            reached = np.asarray(self.members.reachable(), dtype=bool)
        if reached.shape != self.center.shape:
            raise PluginError(
                f"{self._label}: reachable() must have shape {self.center.shape}, not {reached.shape}."
            )
        return reached

    def _find_fault(self, case: WorstCase, form: VarianceForm) -> str | None:
        """What is wrong with `case`, as a phrase that follows "its solver returned"."""
        if not isinstance(case, WorstCase):
            return f"a {type(case).__name__}, not a WorstCase"
        points = len(self.center)
        if np.shape(case.pmf) != (points,):
            return f"a pmf of shape {np.shape(case.pmf)}, not ({points},)"
        if np.shape(case.maxima)[1:] != (points,) or not len(case.maxima):
            return f"maxima of shape {np.shape(case.maxima)}, not (1 or more, {points})"
        pmfs = np.vstack([case.pmf, case.maxima])
        if not np.isfinite(pmfs).all() or not np.isfinite(case.variance):
            return "NaN or infinity"
        sums = pmfs.sum(axis=1)
        if pmfs.min() < 0 or np.abs(sums - 1).max() > TOLERANCE:
            worst_sum = sums[np.abs(sums - 1).argmax()]
            return f"something that is not a pmf (least mass {pmfs.min():.3g}, sum {worst_sum:.7g})"
        values = form.value(pmfs)
        slack = TOLERANCE * values[0] + ROUND_OFF * (form.square_weights * case.pmf**2).sum()
        if abs(case.variance - values[0]) > slack:
            return (
                f"a variance of {case.variance:.7g} that its pmf does not attain (it gives {values[0]:.7g})"
            )
        if abs(values[1:].max() - values[0]) > slack:
            return "maxima of which its pmf is not the largest"
        if case.upper_bound is not None and not case.upper_bound >= case.variance - slack:
            return f"an upper bound of {case.upper_bound:.7g} on a variance of {case.variance:.7g}"
        if not self.members.contains(case.pmf, TOLERANCE):
            return "a pmf that its own contains() rejects"
        return None
