"""The worst pmf in an ambiguity set, for a given variance form. One module for each set."""

from inner_solvers.base import AmbiguitySet, SetError, WorstCase
from inner_solvers.chi2 import Chi2Ball
from inner_solvers.conic import ConicSet
from inner_solvers.convex import ConvexSet
from inner_solvers.families import ScipyFamily
from inner_solvers.form import VarianceForm
from inner_solvers.kl import KLBall
from inner_solvers.l2 import L2Ball
from inner_solvers.moment import MomentSet
from inner_solvers.nominal import NominalSet
from inner_solvers.parametric import ParametricSet
from inner_solvers.total_variation import TotalVariationBall
from inner_solvers.wasserstein import WassersteinBall

__all__ = [
    "AmbiguitySet",
    "Chi2Ball",
    "ConicSet",
    "ConvexSet",
    "KLBall",
    "L2Ball",
    "MomentSet",
    "NominalSet",
    "ParametricSet",
    "ScipyFamily",
    "SetError",
    "TotalVariationBall",
    "VarianceForm",
    "WassersteinBall",
    "WorstCase",
]
