"""Which proof serves which set."""

import time
from dataclasses import replace

import numpy as np

from inner_solvers.arrays import Array
from inner_solvers.base import AmbiguitySet, WorstCase
from inner_solvers.certify import divergences, intervals, moves
from inner_solvers.certify.branching import ROUND_OFF, Quadratic, Relaxation, branch_and_bound
from inner_solvers.certify.cones import Secants
from inner_solvers.certify.lagrangian import Lagrangian, Pricer
from inner_solvers.chi2 import Chi2Ball
from inner_solvers.conic import ConicSet
from inner_solvers.form import VarianceForm
from inner_solvers.kl import KLBall
from inner_solvers.l2 import WIDEST, L2Ball
from inner_solvers.moment import MomentSet
from inner_solvers.moment.triples import TripleSearch
from inner_solvers.nominal import NominalSet
from inner_solvers.parametric import ParametricSet
from inner_solvers.total_variation import TotalVariationBall
from inner_solvers.wasserstein import WassersteinBall

BALLS = (L2Ball, Chi2Ball, KLBall, TotalVariationBall, WassersteinBall)
EXCESSES = (0.3, 0.1, 0.03, 0.01, 1e-3, 0.0)  # over the worst case known, ruled out in turn
MOST_TRIPLES = 2_000_000  # nodes at one depth, which take about 1 GB to halve
TRIPLES_MARGIN = 1e-9  # the search for triples rules out a level only to within its own round-off
LEAST_UNIT = 1e-12  # of the bound on any pmf; variances are measured in a unit that must not be 0
LEAST_RADIUS = 1e-12  # a pricer divides by its allowance, and a larger ball only loosens the bound
CAP_MARGIN = 1e-12  # raises a cap on a mass, for round-off
WORTH_A_CLIMB = 10  # a pmf is climbed from if it gains one part in this many of the gap


def can_certify(members: AmbiguitySet) -> bool:
    """Tell whether `certified` can bound a set's worst case.

    Args:
        members: The set.

    Returns:
        Whether its definition is known here. That of a subclass is not, since it may change anything.
    """
    if type(members) is ParametricSet:
        return not members._free.any() or intervals.named_family(members) is not None
    return type(members) in (*BALLS, MomentSet, ConicSet, NominalSet)


def certified(
    members: AmbiguitySet, form: VarianceForm, case: WorstCase, *, seconds: float = 30.0, gap: float = 1e-4
) -> WorstCase:
    """Prove an upper bound on a worst case.

    Args:
        members: The set that was searched.
        form: The variance that was maximized.
        case: What the search found.
        seconds: The work stops after about this long, with the bound that it has reached.
        gap: It stops sooner once the bound is within this share of the variance.

    Returns:
        `case` with an `upper_bound`, and with a worse pmf if the proof meets one. A case that has a bound
        already, or whose set fails `can_certify`, comes back as it is.

    Examples:
        >>> heads = [0.0, 1.0]
        >>> form = VarianceForm(
        ...     strata=[0, 0], reference=[0.5, 0.5], mean=heads, second_moment=heads, allocation=[10]
        ... )
        >>> ball = TotalVariationBall([0.5, 0.5], radius=0.1)
        >>> found = ball.worst_case(form, np.random.default_rng(0))
        >>> round(certified(ball, form, found).upper_bound, 4)  # 0.6² / 10
        0.036
    """
    if case.upper_bound is not None or not can_certify(members):
        return case
    proof = _Proof(members, form, case, gap, time.monotonic() + seconds)
    bound = proof.bound()
    return replace(proof.case, upper_bound=max(bound, proof.case.variance))


class _Proof:
    """Bounds one worst case. `case` is the worst known, and improves as the proof meets members."""

    def __init__(
        self, members: AmbiguitySet, form: VarianceForm, case: WorstCase, gap: float, deadline: float
    ) -> None:
        self.case = case
        self._members = members
        self._form = form
        self._gap = gap
        self._deadline = deadline
        self._rng = np.random.default_rng(0)  # the searches used here draw nothing

    def bound(self) -> float:
        members, form = self._members, self._form
        if _is_finite(members):
            self._meet(members.worst_case(form, self._rng, effort=0).maxima)
            return self.case.variance
        # V is convex, so no pmf at all is worse than the worst single point.
        margins = ROUND_OFF * form.square_weights / form.allocation[form.strata]
        anywhere = float(np.max(form.diagonal + margins))
        if anywhere <= self.case.variance * (1 + self._gap):
            return anywhere
        if isinstance(members, ParametricSet):
            bound, worst = intervals.bound_family(
                members, form, self.case.variance, self._gap, self._deadline
            )
            self._meet(worst[None])
            return min(bound, anywhere)
        if isinstance(members, MomentSet) and members._triples:
            bound = self._bound_by_triples(members._triples)
            if bound < np.inf:
                return min(bound, anywhere)
        if isinstance(members, WassersteinBall) and len(members.center) > moves.MOST_POINTS:
            return anywhere
        unit = max(self.case.variance, LEAST_UNIT * anywhere)

        def improve(pmf: Array) -> float:
            if form.value(pmf) > self.case.variance * (1 + self._gap / WORTH_A_CLIMB):
                self._meet(members.worst_case(form, self._rng, effort=0, starts=pmf[None]).maxima)
            return self.case.variance / unit

        relaxation = self._relax(Quadratic(form, unit))
        bound = branch_and_bound(relaxation, improve, self.case.variance / unit, self._gap, self._deadline)
        return min(unit * bound, anywhere)

    def _meet(self, pmfs: Array) -> None:
        if len(pmfs) and self._form.value(pmfs).max() > self.case.variance:
            self.case = WorstCase.among(np.vstack([pmfs, self.case.maxima]), self._form)

    def _bound_by_triples(self, triples: TripleSearch) -> float:
        """Rule out ever lower variances. Many triples can tie near the maximum, so the last step may fail."""
        bound = np.inf
        for excess in EXCESSES:
            level = self.case.variance * (1 + excess)
            better = triples.better_than(self._form, level, MOST_TRIPLES, self._deadline)
            if better is None:
                break
            self._meet(better)
            if self.case.variance >= level:
                return self.case.variance
            bound = level * (1 + TRIPLES_MARGIN)
        return bound

    def _relax(self, quadratic: Quadratic) -> Relaxation:
        members = self._members
        if isinstance(members, ConicSet):
            return Secants(quadratic, members, np.ones(len(members.center)), self._deadline)
        if isinstance(members, MomentSet):
            # S ⪯ high · I, so p_i ‖z_i‖² ≤ high.
            squared_lengths = (members.whitened**2).sum(axis=1)
            caps = 1 / np.maximum(squared_lengths / members.variance_high * (1 - CAP_MARGIN), 1)
            return Secants(quadratic, _as_conic(members), caps * members._allowed, self._deadline)
        return Lagrangian(quadratic, _choose_pricer(members), self._deadline)


def _is_finite(members: AmbiguitySet) -> bool:
    """Whether the set has so few members that even a quick look tries them all."""
    if isinstance(members, ParametricSet):
        return not members._free.any()
    return isinstance(members, NominalSet) or (isinstance(members, BALLS) and not members.radius)


def _as_conic(members: MomentSet) -> ConicSet:
    if members.whitened.shape[1]:
        return members._conic
    return ConicSet(members.center, lambda pmf: [pmf <= 1.0 * members._allowed])


def _choose_pricer(members: AmbiguitySet) -> Pricer:
    assert isinstance(members, BALLS)
    if isinstance(members, WassersteinBall):
        return moves.TransportPricer(members.center, members._points, members.radius, members.order)
    if isinstance(members, L2Ball):
        return divergences.L2Pricer(members.center, np.clip(members.radius, LEAST_RADIUS, WIDEST) ** 2)
    kinds: dict[type, type[divergences.DivergencePricer]] = {
        Chi2Ball: divergences.Chi2Pricer,
        KLBall: divergences.KLPricer,
        TotalVariationBall: divergences.TotalVariationPricer,
    }
    return kinds[type(members)](members.center, max(members.radius, LEAST_RADIUS))
