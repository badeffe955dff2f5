from my_acquisition import MeanPlusSpread
from my_backend import OneAtATime
from my_density import Bolder
from my_problem import ramp
from my_sets import band
from my_surrogate import StockGP

import drstrat
from drstrat import testing


def test_acquisition():
    testing.check_acquisition(MeanPlusSpread, weight=0.5)


def test_density():
    testing.check_density(Bolder())


def test_surrogate():
    testing.check_surrogate(StockGP())


def test_ambiguity():
    testing.check_ambiguity(drstrat.ConstraintSet(band, radius=0.01))


def test_backend():
    testing.check_backend(OneAtATime(), ramp(20))
