"""The moment set: bounds on the mean and the variance of the input."""

from inner_solvers.moment.moment_set import MomentSet

__all__ = ["MomentSet"]
