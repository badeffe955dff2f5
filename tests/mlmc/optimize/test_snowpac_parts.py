import numpy as np
import pytest

from drstrat.mlmc.optimize.snowpac import models
from drstrat.mlmc.optimize.snowpac.smoothing import LocalProcess, first_kernel
from drstrat.mlmc.optimize.snowpac.subproblem import best_step

WIDE = np.full(2, -9.0), np.full(2, 9.0)


def linear(constants, gradients):
    return models.Quadratics(
        np.array(constants, float), np.array(gradients, float), np.zeros((len(constants), 2, 2))
    )


def test_least_norm_example():
    model = models.least_norm(np.array([[0, 0], [1, 0], [0, 1], [-1.0, 0]]), np.array([[1.0], [6], [2], [2]]))
    assert model.constants[0] == pytest.approx(1)
    assert model.gradients[0] == pytest.approx([2, 1])
    assert model.hessians[0] == pytest.approx(np.diag([6, 0]), abs=1e-12)


@pytest.mark.parametrize("dimensions", [1, 3, 8])
def test_a_full_set_of_nodes_recovers_a_quadratic(dimensions):
    rng = np.random.default_rng(dimensions)
    gradient, root = rng.normal(size=dimensions), rng.normal(size=(dimensions, dimensions))
    nodes = rng.normal(size=(models.most_nodes(dimensions), dimensions))
    model = models.least_norm(nodes, (3 + nodes @ gradient + ((nodes @ root) ** 2).sum(axis=1) / 2)[:, None])
    assert model.gradients[0] == pytest.approx(gradient, abs=1e-6)
    assert model.hessians[0] == pytest.approx(root @ root.T, abs=1e-6)


def test_a_fourth_point_on_a_line_has_no_room():
    nodes = np.array([[0, 0], [1, 0], [0, 1], [-1.0, 0]])
    assert not models.has_room(nodes, np.array([0.5, 0]))
    assert models.has_room(nodes, np.array([0.5, 0.5]))


def test_repair_mends_nodes_that_nearly_share_a_line():
    nodes = np.array([[0, 0], [1, 0], [0.5, 1e-3]])
    poisedness, node, step = models.worst_node(nodes, 0, *WIDE)
    assert (node, poisedness) == (2, pytest.approx(1000))
    nodes[node] = step
    assert models.worst_node(nodes, 0, *WIDE)[0] == pytest.approx(1)


def test_the_inner_boundary_path_bends_the_step_inside():
    model = linear([0, 0], [[-1, 0], [0, 1]])
    assert best_step(model, np.zeros(1), *WIDE) == pytest.approx([1, 0], abs=1e-4)
    # s₂ + 2‖s‖² ≤ 0 is the disc of radius 1/4 around (0, −1/4).
    assert best_step(model, np.array([2.0]), *WIDE) == pytest.approx([0.25, -0.25], abs=1e-4)


def test_restoration_ignores_the_objective_until_the_constraints_hold():
    gradients = [[-1, 0], [0, 1]]
    assert best_step(linear([0, 5], gradients), np.ones(1), *WIDE) == pytest.approx([0, -1], abs=1e-4)
    assert best_step(linear([0, 0.6], gradients), np.ones(1), *WIDE) == pytest.approx([0.8, -0.6], abs=2e-3)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    points, errors = rng.uniform(-1, 1, (40, 2)), rng.uniform(0.02, 0.1, 40)
    return points, np.sin(3 * points[:, 0]) + errors * rng.normal(size=40), errors


def test_the_fit_finds_the_axis_that_matters_and_beats_the_raw_estimates(data):
    points, values, _ = data
    kernel = LocalProcess(*data, first_kernel(2)).refit_kernel(np.random.default_rng(0))
    assert np.exp(kernel[2] - kernel[1]) > 3
    truth = np.sin(3 * points[:, 0])
    means = LocalProcess(*data, kernel).predict(points)[0]
    assert np.linalg.norm(means - truth) < 0.7 * np.linalg.norm(values - truth)


def test_the_expansion_matches_the_posterior_mean(data):
    process, point = LocalProcess(*data, np.log([1, 0.5, 0.8])), np.array([0.2, -0.1])
    value, gradient, hessian = process.expand(point)
    for step in 1e-3 * np.random.default_rng(1).normal(size=(4, 2)):
        expected = value + gradient @ step + step @ hessian @ step / 2
        assert process.predict((point + step)[None])[0][0] == pytest.approx(expected, abs=5e-8)
