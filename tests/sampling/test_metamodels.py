import numpy as np
import pytest

from drstrat import GPMetamodel, Splines


def truth(x):
    return np.sin(x[:, 0]) + x[:, 2] + 0.5 * x[:, 0] * x[:, 2]


@pytest.mark.parametrize(
    "metamodel", [Splines(), GPMetamodel(points=120, iterations=15)], ids=["splines", "gp"]
)
def test_it_learns_an_interaction_and_knows_its_own_error(metamodel):
    rng = np.random.default_rng(0)
    x, fresh = rng.uniform(-2, 2, (160, 3)), rng.uniform(-2, 2, (2000, 3))
    fit = metamodel.fit(x, truth(x) + 0.1 * rng.normal(size=160), rng)
    miss = np.sqrt(np.mean((fit.predict(fresh) - truth(fresh)) ** 2))
    assert miss < 0.1
    assert fit.residuals.std() == pytest.approx(np.hypot(miss, 0.1), rel=0.2)


def test_splines_reach_the_ends_of_the_scores():
    x = np.linspace(-5, 5, 200)[:, None]
    fit = Splines().fit(x, x[:, 0] / 5, np.random.default_rng(0))
    assert fit.predict(np.array([[-5.0], [5.0]])) == pytest.approx([-1, 1], abs=0.01)
