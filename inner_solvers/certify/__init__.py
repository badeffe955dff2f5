"""Proved upper bounds on a worst case. docs/methods/inner-solvers.md derives them."""

from inner_solvers.certify.methods import can_certify, certified

__all__ = ["can_certify", "certified"]
