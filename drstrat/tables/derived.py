"""A column that is a formula of other columns, such as `hypot(u, v)`."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.formulas import CONSTANTS, LONGEST, evaluate_formula
from inner_solvers.arrays import Array

QUOTED = re.compile(r"`([^`]+)`")  # a name that holds spaces or signs


@dataclass(frozen=True)
class Derived:
    """`expression` is the formula with a plain name for each column, and `columns` gives the column of each."""

    expression: str
    columns: dict[str, str]

    @classmethod
    def parsed(cls, text: str) -> "Derived | None":
        """None unless the text is written like a formula of one name or more."""
        quoted = {name: f"column_{k}_" for k, name in enumerate(QUOTED.findall(text))}
        expression = QUOTED.sub(lambda match: quoted[match[1]], text).strip()
        if len(expression) > LONGEST:
            return None
        try:
            tree = ast.parse(expression, mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            return None
        functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in functions]
        if not names or (isinstance(tree, ast.Name) and not quoted):
            return None
        columns = {plain: name for name, plain in quoted.items()}
        return cls(expression, {name: columns.get(name, name) for name in names})

    def among(self, has: Callable[[str], bool]) -> "Derived":
        """The formula for a table, where a name such as pi is the constant unless the table `has` that column."""
        columns = {plain: name for plain, name in self.columns.items() if name not in CONSTANTS or has(name)}
        return Derived(self.expression, columns)

    def fault(self) -> str | None:
        """Why it cannot be worked out, whatever the columns hold."""
        try:
            self.values(lambda name: np.ones(1))
        except DrstratError as error:
            return str(error)
        return None

    def hint(self, has: Callable[[str], bool]) -> str:
        """A sentence on why it does not serve as a formula, unless nothing suggests that it was meant as one."""
        lacking = [name for name in self.columns.values() if not has(name)]
        if not lacking:
            return f" {self.fault()}" if self.fault() else ""
        is_meant = len(lacking) < len(self.columns) or not self.fault()
        return f" As a formula, it needs the columns {', '.join(lacking)}." if is_meant else ""

    def values(self, read: Callable[[str], Array]) -> Array:
        parts = {plain: read(name) for plain, name in self.columns.items()}
        return evaluate_formula("As a formula, it", self.expression, parts)


def named_in(name: str) -> list[str]:
    """The columns that a name needs if it is a formula, and otherwise the name itself."""
    formula = Derived.parsed(name)
    if formula is None or formula.fault():
        return [name]
    return [one for one in formula.columns.values() if one not in CONSTANTS]
