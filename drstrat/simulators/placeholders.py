"""Text with places for a run's values: `{x}`, `{run:04d}`, and `{{x}}` for the braces themselves."""

import re
from collections.abc import Mapping
from typing import Any

from drstrat.errors import DrstratError

WIDEST_FORMAT = 1000  # characters or decimals; a slip such as {x:9999999999} would fill the memory


class PlaceholderText:
    """Braces around anything but a name stay as they are, and so does a shell's `${NAME}`.

    Args:
        text: with its placeholders.
        examples: a value of the right type for each name that it may use.
        where: names the text in messages.
    """

    def __init__(self, text: str, examples: Mapping[str, Any], where: str) -> None:
        self.text = text
        name = "|".join([*map(re.escape, examples), r"[^\W\d]\w*"])
        inside = rf"(?:{name})(?::[^{{}}\s]*)?"
        escaped = rf"\{{(?P<escaped>\{{{inside}\}})\}}"
        placeholder = rf"(?<!\$)\{{(?P<name>{name})(?::(?P<format>[^{{}}\s]*))?\}}"
        self._pattern = re.compile(f"{escaped}|{placeholder}")
        self.used: set[str] = set()
        for match in self._pattern.finditer(text):
            if match["name"] in examples:
                if any(float(size) > WIDEST_FORMAT for size in re.findall(r"\d+", match["format"] or "")):
                    raise DrstratError(
                        f"{where} has {match[0]}. Keep a width or a precision to {WIDEST_FORMAT:,} or less."
                    )
                self.used.add(match["name"])
            elif match["name"]:
                known = ", ".join(f"{{{one}}}" for one in examples)
                raise DrstratError(
                    f"{where} has the unknown placeholder {match[0]}. "
                    f"Use {known}; or write {{{match[0]}}} to keep the braces."
                )
        try:
            self.fill(examples)
        except ValueError as error:
            raise DrstratError(
                f"{where} has a format that does not fit ({error}). Write it as in {{x:.6f}} or {{run:04d}}."
            ) from None

    def fill(self, values: Mapping[str, Any]) -> str:
        """Without a format, a float gets the shortest text that reads back as exactly that float."""

        def value(match: re.Match[str]) -> str:
            if match["name"] in self.used:
                return format(values[match["name"]], match["format"] or "")
            return match["escaped"] or match[0]

        return self._pattern.sub(value, self.text)
