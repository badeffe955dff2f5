"""From the name that a user gives to a column of a table, and back."""

from difflib import get_close_matches

from drstrat.tables.cells import COMMENT_SIGNS, column_key


class ColumnNames:
    """A column answers to its name in any case or spacing, to a longer name, and to its number from 1."""

    def __init__(self, columns: list[str], subheaders: list[list[str]]) -> None:
        self._columns = columns
        self._subheaders = subheaders
        self._positions: dict[str, list[int]] = {}
        for j, name in enumerate(columns):
            self._positions.setdefault(column_key(name), []).append(j)

    def longer_names(self, j: int) -> list[str]:
        """The name with a cell under it, or with its place among its namesakes: `speed 80`, `speed:2`."""
        name = self._columns[j]
        under = [f"{name} {row[j]}".strip() for row in self._subheaders if j < len(row) and row[j]]
        return [*under, f"{name}:{self._positions[column_key(name)].index(j) + 1}"]

    def matches(self, name: str) -> list[int]:
        name = str(name)
        key = column_key(name)
        found = self._positions.get(key) or self._positions.get(key.lstrip(COMMENT_SIGNS + "_") or key)
        if found:
            # MM and mm can be told apart by writing them exactly.
            return [j for j in found if self._columns[j] == name.strip()] or found
        found = [j for j in range(len(self._columns)) if key in map(column_key, self.longer_names(j))]
        is_a_place = key.isdecimal() and 1 <= int(key) <= len(self._columns)
        return found or ([int(key) - 1] if is_a_place else [])

    def unique_name(self, j: int) -> str:
        names = [self._columns[j], *self.longer_names(j)]
        return next((name for name in names if name and self.matches(name) == [j]), names[-1])

    def closest(self, name: str) -> str | None:
        """The column that a misspelt name may mean."""
        key = column_key(name)
        starting_so = [one for one in self._positions if key and one.startswith(key)]
        close = starting_so or get_close_matches(key, self._positions, 1)
        return self._columns[self._positions[close[0]][0]] if close else None
