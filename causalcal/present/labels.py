"""The user's labels in place of names, in tables and figures."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

from causalcal.notes import warn
from causalcal.present.label_keys import Keys
from causalcal.present.vocabulary import Vocabulary, spelt

# The parts of a factor's code. Only those that are named groups may change.
_PART = re.compile(
    r"""(?P<boxed>C\()?Q\("(?P<quoted>[^"]*)"\)(?(boxed).*?\)(?=\[))
    | C\((?P<coded>\w+)(?:,.*?)?\)(?=\[)
    | \[(?:T\.)?(?P<suffix>[^\[]*)\]$
    | '[^']*' | "[^"]*"
    | (?<![\w.])(?P<name>[^\W\d]\w*)(?![\w(])""",
    re.VERBOSE,
)
_INDICATOR = re.compile(r"^I\(1 \* \((.*)\)\)$")


class Labeller:
    """It changes only what has a label, as frames that programs read must."""

    def __init__(self, keys: Keys | None = None) -> None:
        self._keys = keys or Keys({}, Vocabulary())
        self._words = self._keys.words
        self._warned: set[str] = set()

    def __call__(self, name: Any) -> str:
        return self._keys.names.get(str(name), str(name))

    def level(self, variable: str, level: Any) -> str:
        key = variable, spelt(level)
        if (doubt := self._keys.doubts.get(key)) and doubt not in self._warned:
            self._warned.add(doubt)
            warn("shared_level", doubt, category=UserWarning)
        return self._keys.levels.get(key, str(level))

    def has_level(self, variable: str, level: Any) -> bool:
        """Whether the user gave it a label, which may be its own text."""
        return (variable, spelt(level)) in self._keys.levels

    def arm(self, name: str) -> str:
        return self.level(self._words.treatment, name)

    def subgroup(self, name: str) -> str:
        by, levels = self._words.by, self._words.subgroups.get(name)
        if levels is None or (", ".join(by), name) in self._keys.levels:
            return self.level(", ".join(by), name)
        found = list(map(self.level, by, levels))
        return name if found == list(map(str, levels)) else ", ".join(found)

    def covariate(self, name: str) -> str:
        """A covariate or a factor, with the labels of the variables in its code."""
        words = self._words
        covariate = words.factors.get(name, name)
        if name in self._keys.names:
            return self(name)
        if covariate in self._keys.names or covariate in words.data_columns:
            return self(covariate)

        def labelled(part: re.Match[str]) -> str:
            if part["suffix"] is not None:
                return f": {part['suffix']}"
            name_found = part["quoted"] or part["coded"] or part["name"]
            return self(name_found) if name_found in words.variables else part[0]

        return _PART.sub(labelled, _INDICATOR.sub(r"\1", name))

    def column(self, name: str) -> str:
        """A design column, with the labels of the covariates and levels that it is made of."""
        words = self._words
        if name in self._keys.names and name not in words.variables:
            return self(name)
        return " \u00d7 ".join(map(self._factor, self._factors_of(name)))

    def _factors_of(self, column: str) -> Iterator[str]:
        """A colon may also be part of a name, of a level or of some code."""
        words, pieces = self._words, column.split(":")
        while pieces:
            starts = [":".join(pieces[: k + 1]) for k in range(len(pieces))]
            known = [s for s in starts if s in words.factors or words.indicated(s)]
            closed = [s for s in starts if s.count("(") == s.count(")")]
            factor = (known or closed or starts[-1:])[0]
            yield factor
            pieces = pieces[factor.count(":") + 1 :]

    def _factor(self, name: str) -> str:
        words = self._words
        found = None if name in words.factors else words.indicated(name)
        if found is None and (words.factors.get(name), "1") in self._keys.levels:
            found = (name, "1") if words.factors[name] in words.binary else None
        if found is None:
            return self.covariate(name)
        factor, level = found
        variable = words.factors.get(factor, factor)
        shown = words.levels[variable].get(level, level)
        return f"{self.covariate(factor)}: {self.level(variable, shown)}"

    def _arm_or_name(self, name: str) -> str:
        arms = self._words.levels.get(self._words.treatment, ())
        return self.arm(name) if spelt(name) in arms else self(name)

    def fit(self, name: str) -> str:
        """A fit, as "Outcome, treated", with the label of its arm."""
        if name in self._keys.names:
            return self(name)
        return ", ".join(map(self._arm_or_name, name.split(", ")))

    @staticmethod
    def distinct(names: Collection[str], label: Callable[[str], str]) -> list[str]:
        """Labels for things that must be told apart, or their names if two would be
        the same.
        """
        found = list(map(label, names))
        return found if len(set(found)) == len(found) else list(names)
