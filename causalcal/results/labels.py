"""The user's labels in place of names, in tables and figures."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import pandas as pd

from causalcal.errors import InputError, show

Labels: TypeAlias = Mapping[Any, str] | pd.Series | None

# The parts of a design column's name. Only those that are named groups may change.
_PART = re.compile(
    r"""(?P<boxed>C\()?Q\("(?P<quoted>[^"]*)"\)(?(boxed).*?\)(?=\[))
    | C\((?P<coded>\w+)(?:,.*?)?\)(?=\[)
    | \[(?:T\.)?(?P<level>.*?)\](?=:|$)
    | '[^']*' | "[^"]*"
    | (?<![\w.])(?P<name>[^\W\d]\w*)(?![\w(])
    | (?P<times>:)""",
    re.VERBOSE,
)
_INDICATOR = re.compile(r"I\(1 \* \((.*?)\)\)(?=:|$)")


class Labeller:
    """An empty label, as a Stata file has for a variable without one, is no label."""

    def __init__(self, labels: Labels) -> None:
        if not (labels is None or isinstance(labels, Mapping | pd.Series)):
            raise InputError(
                f"labels must be a dict from names to labels, such as {{'age': 'Age, years'}}, "
                f"not {show(labels)}."
            )
        given = () if labels is None else labels.items()
        self._labels = {
            str(name): str(text)
            for name, text in given
            if pd.notna(text) and str(text).strip()
        }

    def __call__(self, name: Any) -> str:
        return self._labels.get(str(name), str(name))

    def column(self, name: str) -> str:
        """A design column, with the labels of the covariates that it is made of."""
        if name in self._labels or not self._labels:
            return self(name)
        # Without a formula, a covariate's name is not quoted, whatever it has in it.
        stem, _, level = name.partition("[T.")
        if stem in self._labels and level.endswith("]") and "]:" not in level:
            return f"{self(stem)}: {self(level[:-1])}"

        def labelled(part: re.Match[str]) -> str:
            if part["level"] is not None:
                return f": {self(part['level'])}"
            own = part["quoted"] or part["coded"] or part["name"]
            return self(own) if own else " \u00d7 " if part["times"] else part[0]

        return _PART.sub(labelled, _INDICATOR.sub(r"\1", name))

    def effect(self, name: str) -> str:
        """An effect, with the label of its arm or subgroup."""
        stem, bracket, rest = name.partition("[")
        if name in self._labels or not bracket:
            return self(name)
        return f"{self(stem)}[{self(rest[:-1])}]"

    def fit(self, name: str) -> str:
        """A fit, as "Outcome, treated", with the label of its arm."""
        return (
            self(name)
            if name in self._labels
            else ", ".join(map(self, name.split(", ")))
        )

    def distinct(
        self, names: Collection[str], label: Callable[[str], str] | None = None
    ) -> list[str]:
        """Labels for things that must be told apart, or their names if two would be
        the same.
        """
        found = list(map(label or self, names))
        return found if len(set(found)) == len(found) else list(names)
