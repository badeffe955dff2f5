"""The Wasserstein ball, and moving mass between support points."""

from inner_solvers.wasserstein.ball import WassersteinBall

__all__ = ["WassersteinBall"]
