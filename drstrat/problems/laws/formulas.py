"""The evaluator is in `drstrat.helpers.formulas`, where tables can use it too. Import it from there."""

from drstrat.helpers.formulas import evaluate_formula

__all__ = ["evaluate_formula"]
