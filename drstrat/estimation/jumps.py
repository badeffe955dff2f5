"""What a term's samples may have missed, when levels differ only rarely or the output has jumps.

A term that may jump by J is given the variance of `UNSEEN` such events beyond those seen: UNSEEN · J² / N².
Every test here compares outputs with outputs, so none depends on their origin or unit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drstrat.estimation.steps import widest_step
from drstrat.estimation.terms import Pairs
from drstrat.estimation.unseen import UNSEEN, unmet_share
from drstrat.helpers.notes import Kind, Note
from inner_solvers.arrays import Array

TIE = 8 * np.finfo(float).eps  # of the largest output: differences this close are equal but for round-off
# Of the bulk of the term below. No refinement gains three digits at once, but a solver's tolerance is that small.
NEAR_TIE = 1e-3
# In units of the bulk, which is the upper quartile of the distances from the median.
APART = 10  # a value this far out is a jump, if a gap parts it from the rest
FAR = 30  # and this far out, with no gap. An exponential tail needs a billion samples to get there.
GAP = 3  # the ratio of one distance to the next
ENOUGH_JUMPS = 5  # to show how large a term's jumps are
WIDEST_RANGE = 8  # standard deviations, so that one wild output does not set the size of every jump
DECAY = 0.5  # a term is taken to hide at most this share of the variance of the term below


class Seen(NamedTuple):
    """The jumps in one term's samples."""

    events: int = 0
    size: float = 0.0  # √(Σ J⁴ / Σ J²), which leans to those that carry the variance
    is_tied: bool = False  # whether most samples have the same difference
    bulk: float = 0.0

    @property
    def always_agrees(self) -> bool:
        return self.is_tied and not self.events


def has_varied(terms: Sequence[Pairs]) -> bool:
    return any(side.any() for term in terms for side in term.centered)


def jumps_of_terms(terms: Sequence[Pairs]) -> list[Seen]:
    seen: list[Seen] = []
    for term in terms:
        seen.append(find_jumps(term, seen[-1].bulk if seen else 0.0))
    return seen


def unseen_jumps(terms: Sequence[Pairs], hardly_met: Array | None = None) -> Array:
    """How far one unseen sample of each term may lie from the rest: in D, and in D S. Shape (2, terms).

    `hardly_met` is the chance of the rare categories that each term has hardly met.
    """
    seen = jumps_of_terms(terms)
    unmet = unmet_share(0.0 if hardly_met is None else hardly_met, [len(term) for term in terms])
    # The levels may each put a step of the output in another place, whatever the terms between them show.
    steps = np.maximum.accumulate([widest_step(term.fine) for term in terms]) * (len(terms) > 1)
    if not (any(each.events or each.is_tied for each in seen) or steps.any() or unmet.any()):
        return np.zeros((2, len(terms)))
    sides = [side for term in terms for side in term.centered]
    deviation = max(float(side.std()) for side in sides)
    widest = max(output_range(sides), *(each.size for each in seen))
    sizes = np.zeros(len(terms))
    variance_below = 0.0
    for j, (term, own) in enumerate(zip(terms, seen, strict=True)):
        variance = float(np.var(term.fine - term.coarse))
        sizes[j] = own.size
        if own.events < ENOUGH_JUMPS and own.is_tied:
            sizes[j] = widest
        elif own.events < ENOUGH_JUMPS and j:
            inherited = min(sizes[j - 1], most_hidden(variance_below, len(term)))
            if j == 1:  # the first term jumps in the output itself, of which a difference keeps only a part
                inherited *= math.sqrt(variance / max(variance, float(term.coarse.var())))
            sizes[j] = max(own.size, inherited, min(steps[j], most_hidden(deviation**2, len(term))))
        variance_below = variance + UNSEEN * sizes[j] ** 2 / len(term)
    # How large S is when D jumps. Both levels take the output's own jump, unless D's is as large: pass or fail.
    shared = sizes[0] if seen[0].is_tied else 2 * sizes[0]
    sizes = np.maximum(sizes, unmet * max(widest, steps[-1]))
    sums = np.maximum(sizes, max(2 * deviation, shared, steps[-1]))
    sums[0] = sizes[0]
    return np.array([sizes, sizes * np.maximum(sums, widest * (unmet > 0))])


def output_range(sides: Sequence[Array]) -> float:
    """The size of a jump of which nothing else is known. Each of `sides` is a sample of one level."""
    deviation = max(float(side.std()) for side in sides)
    return min(max(float(np.ptp(side)) for side in sides), WIDEST_RANGE * deviation)


def most_hidden(variance: float, samples: float) -> float:
    """The J at which the unseen jumps of so many samples would carry the share `DECAY` of `variance`."""
    return math.sqrt(DECAY * variance * samples / UNSEEN)


def find_jumps(term: Pairs, bulk_below: float = 0.0) -> Seen:
    """Count and size the differences that stand apart. `bulk_below` is that of what the term corrects."""
    differences = term.fine - term.coarse
    middle = len(term) // 2
    distances = np.sort(np.abs(differences - np.partition(differences, middle)[middle]))
    round_off = TIE * max(np.abs(term.fine).max(), np.abs(term.coarse).max())
    is_tied = bool(distances[(len(term) - 1) // 2] <= round_off)
    bulk = float(distances[3 * len(term) // 4])
    if is_tied:
        jumps = distances[distances > round_off]
    elif bulk < NEAR_TIE * bulk_below:
        is_tied = True
        jumps = distances[distances > FAR * NEAR_TIE * bulk_below]
    else:
        is_apart = (distances[1:] > APART * bulk) & (distances[1:] > GAP * distances[:-1])
        jumps = distances[1:][np.logical_or.accumulate(is_apart) | (distances[1:] > FAR * bulk)]
    if not len(jumps):
        return Seen(is_tied=is_tied, bulk=bulk)
    squares = np.square(jumps / jumps[-1])
    return Seen(len(jumps), jumps[-1] * math.sqrt(np.sum(squares * squares) / squares.sum()), is_tied, bulk)


def agreement_note(coarser: int, finer: int, pairs: Pairs) -> Note:
    """For two levels whose difference never varied."""
    but_for = "" if np.array_equal(pairs.fine, pairs.coarse) else ", but for a constant or their last digits"
    return Note(
        f"Levels {coarser} and {finer} agreed in all {len(pairs):,} pairs{but_for}. The standard errors allow for "
        "rare differences as large as the output's range, and no larger. If there are none, leave one out.",
        Kind.WARNING,
    )
