"""What a term's samples may have missed, when the output has jumps or rare large values.

After N samples, an event of chance 3 / N is still unseen one time in twenty. So a term that may jump by J is
given the variance of `UNSEEN` such events beyond those seen: UNSEEN · J² / N². Its 95% interval then reaches
about 3 J / N. Every test here compares outputs with outputs, so none depends on their origin or unit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drstrat.estimation.unseen import UNSEEN
from drstrat.mlmc.terms import Term
from inner_solvers.arrays import Array

TIE = 8 * np.finfo(float).eps  # of the largest output: differences this close are equal but for round-off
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


def has_varied(terms: Sequence[Term]) -> bool:
    return any(side.any() for term in terms for side in term.centered)


def unseen_jumps(terms: Sequence[Term]) -> Array:
    """How far one unseen sample of each term may lie from the rest: in D, and in D S. Shape (2, terms)."""
    seen = [find_jumps(term) for term in terms]
    if not any(each.events or each.is_tied for each in seen):
        return np.zeros((2, len(terms)))
    sides = [side for term in terms for side in term.centered]
    deviation = max(float(side.std()) for side in sides)
    output_range = min(max(float(np.ptp(side)) for side in sides), WIDEST_RANGE * deviation)
    sizes = np.zeros(len(terms))
    variance_below = 0.0
    for j, (term, own) in enumerate(zip(terms, seen, strict=True)):
        variance = float(np.var(term.fine - term.coarse))
        sizes[j] = own.size
        if own.events < ENOUGH_JUMPS and own.is_tied:
            sizes[j] = max(output_range, *(each.size for each in seen))
        elif own.events < ENOUGH_JUMPS and j:
            inherited = min(sizes[j - 1], math.sqrt(DECAY * variance_below * len(term) / UNSEEN))
            if j == 1:  # the first term jumps in the output itself, of which a difference keeps only a part
                inherited *= math.sqrt(variance / max(variance, float(term.coarse.var())))
            sizes[j] = max(own.size, inherited)
        variance_below = variance + UNSEEN * sizes[j] ** 2 / len(term)
    # How large S is when D jumps. Both levels take the output's own jump, unless D's is as large: pass or fail.
    shared = sizes[0] if seen[0].is_tied else 2 * sizes[0]
    sums = np.maximum(sizes, max(2 * deviation, shared))
    sums[0] = sizes[0]
    return np.array([sizes, sizes * sums])


def find_jumps(term: Term) -> Seen:
    differences = term.fine - term.coarse
    middle = len(term) // 2
    distances = np.sort(np.abs(differences - np.partition(differences, middle)[middle]))
    round_off = TIE * max(np.abs(term.fine).max(), np.abs(term.coarse).max())
    is_tied = bool(distances[(len(term) - 1) // 2] <= round_off)
    bulk = distances[3 * len(term) // 4]
    if is_tied:
        jumps = distances[distances > round_off]
    else:
        is_apart = (distances[1:] > APART * bulk) & (distances[1:] > GAP * distances[:-1])
        jumps = distances[1:][np.logical_or.accumulate(is_apart) | (distances[1:] > FAR * bulk)]
    if not len(jumps):
        return Seen(is_tied=is_tied)
    squares = jumps * jumps
    return Seen(len(jumps), math.sqrt(np.sum(squares * squares) / squares.sum()), is_tied)
