"""Arithmetic on named arrays, row by row, such as `0.14 * (0.75 * wind_speed + 5.6)`."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from inner_solvers.arrays import Array

LONGEST = 500  # characters
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
CONSTANTS = {"pi": np.pi}
FUNCTIONS: dict[str, np.ufunc] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "arctan2": np.arctan2,
    "degrees": np.degrees,
    "radians": np.radians,
}
OF_SEVERAL = ("min", "max", "hypot")  # these take two arguments or more


def evaluate_formula(what: str, text: str, inputs: Mapping[str, Array]) -> Array:
    """Only numbers, `inputs`, arithmetic and `FUNCTIONS` are understood, so no config can run code by it."""

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name in inputs:
                return _as_numbers(name, inputs[name])
            case ast.Name(id=name) if name in CONSTANTS:
                return CONSTANTS[name]
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in OPERATORS:
                return OPERATORS[type(operator)](value(left), value(right))
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in OPERATORS:
                return OPERATORS[type(operator)](value(operand))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if _takes(name, arguments):
                values = map(value, arguments)
                return reduce(FUNCTIONS[name], values) if name in OF_SEVERAL else FUNCTIONS[name](*values)
        raise SyntaxError(ast.unparse(node))

    try:
        if len(text) > LONGEST:
            raise SyntaxError(f"more than {LONGEST} characters")
        with np.errstate(all="ignore"):  # the law then names the input at which it is not defined
            return value(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError) as error:
        of_inputs = f" of {', '.join(inputs)}" if inputs else ""
        raise DrstratError(
            f"{what} is {text!r}, which cannot be worked out ({error.args[0]}). Write a number, or a formula"
            f"{of_inputs} with + - * / % ** and {', '.join(FUNCTIONS)}."
        ) from error


def names_in(text: str) -> set[str]:
    """The names that `text` would read as a formula. There are none if it is no expression."""
    try:
        tree = ast.parse(text.strip()[:LONGEST], mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        return set()
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _as_numbers(name: str, column: Array) -> Array:
    """A switch counts as 0 or 1. Words are refused, since numpy would join or repeat them."""
    if np.asarray(column).dtype.kind not in "bO":
        return column
    if any(isinstance(one, str) for one in np.ravel(column)):
        raise ValueError(f"{name} holds words")
    return np.asanyarray(column).astype(np.float64)


def _takes(name: str, arguments: Sequence[ast.AST]) -> bool:
    if name in OF_SEVERAL:
        return len(arguments) >= 2
    return name in FUNCTIONS and FUNCTIONS[name].nin == len(arguments)
