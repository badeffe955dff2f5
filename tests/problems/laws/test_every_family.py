"""Every family of scipy, in each way of stating it: the law that is drawn is the one stated, or is refused."""

import zlib
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

from drstrat import DrstratError, Independent

pytestmark = pytest.mark.filterwarnings("ignore")  # scipy's, on its own integrals and searches

# The shapes that scipy tests itself with, but for those at which its cdf is slow or its tail too heavy to say much.
SHAPES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
SHAPES |= {"studentized_range": (3, 1e6), "ksone": (6,), "levy_stable": (2, 0), "kappa4": (0.1, 0.1)}
SHAPES |= {"kappa3": (4,), "lomax": (4,), "crystalball": (2, 5), "dpareto_lognorm": (0, 0.5, 4, 2)}
SHAPES |= {"poisson_binom": (0.3,)}
CONTINUOUS = [name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_continuous)]
DISCRETE = [name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_discrete)]
WITHOUT_A_MEAN = {"alpha", "cauchy", "foldcauchy", "halfcauchy", "landau", "levy", "levy_l", "skewcauchy"}
# scipy takes seconds for each moment of these, by nested adaptive rules. Here one fixed rule stands in for them.
SLOW_MOMENTS = {
    "studentized_range",
    "recipinvgauss",
    "vonmises",
    "vonmises_line",
    "kstwo",
    "exponpow",
    "gompertz",
}
PLACED_BY_ENDS = {"uniform", "beta", "triang", "trapezoid", "arcsine", "semicircular", "rdist", "cosine"}
PLACED_BY_ENDS |= {"anglit", "argus", "bradford", "gausshyper", "johnsonsb", "powerlaw"}


def shapes_of(name):
    names = (getattr(stats, name).shapes or "").replace(",", " ").split()
    return dict(zip(names, SHAPES[name], strict=True))


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def built(name, **settings):
    """The law of one input, or None if it is refused. Any other error fails the test."""
    try:
        return Independent({"x": {"family": name, **settings}})
    except DrstratError:
        return None


def drawn(law, chances):
    return law.from_unit(np.reshape(chances, (-1, 1)))[:, 0]


@cache
def standard_moments(name, shapes):
    """From the density, and so from neither scipy's formulas nor the quantiles that drstrat checks."""
    family, shapes = getattr(stats, name), dict(shapes)
    ends = (-np.pi, np.pi) if name == "vonmises" else family.support(**shapes)
    ends = (1e-9, 1e9) if name == "ncf" else ends  # beyond, its density raises an error
    edges = np.r_[ends[0], family.ppf([0.1, 0.5, 0.9], **shapes), ends[1]]

    def term(x, power):
        return np.nan_to_num((x - edges[2]) ** power * family.pdf(x, **shapes), posinf=0, neginf=0)

    pieces = integrate.tanhsinh(
        term, edges[:-1], edges[1:], args=(np.array([[1], [2]]),), maxlevel=4, rtol=1e-5
    )
    first, second = pieces.integral.sum(axis=1)
    return edges[2] + first, np.sqrt(second - first**2)


def moments(name, law):
    shapes = dict(law.marginals[0].kwds)
    loc, scale = shapes.pop("loc", 0), shapes.pop("scale", 1)
    assert getattr(stats, name).cdf((drawn(law, 0.3) - loc) / scale, **shapes) == pytest.approx(0.3, abs=1e-5)
    mean, std = standard_moments(name, tuple(shapes.items()))
    return loc + scale * mean, scale * std


def use_a_fixed_rule(family, monkeypatch):
    def moment(order, *shapes):
        ends = (-np.pi, np.pi) if "vonmises" in family.name else (0, min(family.b, 60))
        shares = (np.arange(200) + 0.5) / 200
        x = ends[0] + (ends[1] - ends[0]) * shares**3
        return np.mean(x**order * family.pdf(x, *shapes) * 3 * (ends[1] - ends[0]) * shares**2)

    monkeypatch.setattr(family, "_munp", np.vectorize(moment, otypes=[float]))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_by_its_moments(name, monkeypatch):
    if name in SLOW_MOMENTS:
        use_a_fixed_rule(getattr(stats, name), monkeypatch)
    rng, shapes = seeded(name), shapes_of(name)
    mean, cov = 10 ** rng.uniform(-2, 4), rng.uniform(0.2, 0.6)
    ways = [shapes, shapes | {"scale": cov * mean}, shapes | {"std": cov * mean}, shapes | {"cov": cov}]
    for way in [*ways, shapes | {"loc": mean / 2}, {"cov": cov}]:
        law = built(name, mean=mean, **way)
        if name in WITHOUT_A_MEAN:
            assert law is None, way
        elif law is None:
            assert way not in ways
        else:
            found_mean, found_std = moments(name, law)
            assert abs(found_mean - mean) < 0.01 * found_std, way
            if way.keys() & {"std", "cov"}:
                assert found_std == pytest.approx(cov * mean, rel=0.01), way
            assert way.items() - law.marginals[0].kwds.items() <= {("std", cov * mean), ("cov", cov)}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_by_its_parameters_and_bounds(name):
    rng, shapes, family = seeded(name), shapes_of(name), getattr(stats, name)
    placed = shapes | {"loc": rng.normal(0, 10), "scale": 10 ** rng.uniform(-2, 2)}
    first, last, chance = rng.uniform(0.05, 0.4), rng.uniform(0.6, 0.95), rng.uniform(0.1, 0.9)
    low, high = drawn(built(name, **placed), [first, last])
    assert family.cdf([low, high], **placed) == pytest.approx([first, last], abs=1e-5)
    cut = drawn(built(name, **placed, low=low, high=high), chance)
    assert family.cdf(cut, **placed) == pytest.approx(first + chance * (last - first), abs=1e-5)

    low, high = ((end - placed["loc"]) / placed["scale"] for end in (low, high))
    value = drawn(built(name, **shapes, low=low, high=high), chance)
    if name in PLACED_BY_ENDS:
        start, end = family.support(**shapes)
        standard, wanted = start + (value - low) / (high - low) * (end - start), chance
    else:
        standard, wanted = value, first + chance * (last - first)
    assert family.cdf(standard, **shapes) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("name", DISCRETE)
def test_a_count(name):
    rng, shapes, family = seeded(name), shapes_of(name), getattr(stats, name)
    loc, chances = int(rng.integers(-5, 5)), rng.uniform(0.05, 0.95, 4)
    for way in ({"mean": 3}, {"mean": 3, "std": 1}, {"mean": 3, "cov": 0.3}, {"scale": 2}):
        assert built(name, **shapes, **way) is None
    assert name == "randint" or built(name, **shapes, low=1, high=3) is None
    law = built(name, **shapes, loc=loc)
    if law is None:
        assert name == "poisson_binom"  # its one parameter is a list
        return
    counts = drawn(law, chances) - loc
    assert law.types[0].is_integer
    assert np.all(family.cdf(counts - 1, **shapes) < chances) and np.all(
        chances <= family.cdf(counts, **shapes)
    )
