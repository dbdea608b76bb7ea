"""What each key of `labels` names, and a warning for those that seem to be mistakes."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import pandas as pd

from causalcal.errors import InputError, listing, show
from causalcal.notes import warn
from causalcal.present.vocabulary import MISSING, Vocabulary, spelt

Labels: TypeAlias = Mapping[Any, Any] | pd.Series | None

_OPPOSITE = {"0": "1", "1": "0", "False": "True", "True": "False"}


def _variants(word: str, shortest: int) -> Iterator[tuple[str, ...]]:
    """Words have a variant in common if one lacks a letter, has a wrong one, or swaps two.

    They share their start and their digits, since lwage is no slip for wage, nor re75 for re74.
    """
    word = re.sub(r"[\s_]", "", word.casefold())
    digits = re.sub(r"\D", "", word)
    for k in range(1, len(word) + 1):
        if len(word) >= shortest:
            yield digits, word[:k], word[k:]
        if len(word) > max(shortest, k):
            yield digits, word[:k], word[k + 1 :]
            yield digits, word[:k], *sorted(word[k : k + 2]), word[k + 2 :], "swapped"
    yield (word,)


def slips(words: Iterable[str], names: Iterable[str], shortest: int) -> dict[str, str]:
    """The name that each word is a slip for, if any. They share `shortest` letters or more."""
    known = {variant: name for name in names for variant in _variants(name, shortest)}
    found: dict[str, str] = {}
    for word in words:
        for variant in _variants(word, shortest):
            if variant in known:
                found.setdefault(word, known[variant])
    return found


def entries(labels: Labels) -> Iterator[tuple[Any, str]]:
    """Each key and its text, with a covariate's dict of levels as pairs.

    The text is empty for no label, as a Stata file has for a variable without one.
    """
    if not (labels is None or isinstance(labels, Mapping | pd.Series)):
        raise InputError(
            f"labels must be a dict from names to labels, such as {{'age': 'Age, years'}}, "
            f"not {show(labels)}."
        )
    for key, text in () if labels is None else labels.items():
        if isinstance(text, Mapping | pd.Series):
            yield from (((key, level), words) for level, words in entries(text))
        else:
            blank = pd.isna(text) is True or not str(text).strip()
            yield key, "" if blank else str(text)


class Keys:
    """The labels of a result's names and of its levels."""

    def __init__(self, given: Mapping[Any, str], words: Vocabulary) -> None:
        self.words = words
        self.names: dict[str, str] = {}
        # By variable and level.
        self.levels: dict[tuple[str, str], str] = {}
        # For a level that has its label from a key that fits others too, the warning.
        self.doubts: dict[tuple[str, str], str] = {}
        self._blank = {str(key) for key, text in given.items() if not text}
        self._matched = False
        # The keys that name nothing, and by variable the values that are no level of it.
        self._strays: list[str] = []
        self._absent: dict[str, list[Any]] = {}
        self._sort({key: text for key, text in given.items() if text})

    def _sort(self, given: Mapping[Any, str]) -> None:
        words, by_variable = self.words, dict[Any, dict[Any, str]]()
        for key, text in given.items():
            if not isinstance(key, tuple):
                self.names[str(key)] = text
            elif (crossed := ", ".join(map(str, key))) in words.subgroups:
                self.names[crossed] = text
            elif len(key) == 2:
                by_variable.setdefault(key[0], {})[key[1]] = text
            else:
                self.names[str(key)] = text
        everywhere = by_variable.pop(..., {})
        for variable, own in by_variable.items():
            self._add_levels(words.factors.get(str(variable), str(variable)), own)
        bare = [key for key in list(self.names) if not self._add_name(key)]
        for value, text in everywhere.items():
            for variable in words.levels:
                if (level := words.level(variable, value)) is not None:
                    self.levels.setdefault((variable, level), text)
                    self._matched = True
        owners: dict[str, list[str]] = {}
        for variable, levels in words.levels.items():
            for level in levels:
                owners.setdefault(level, []).append(variable)
        for key in bare:
            self._add_bare(key, owners)

    def _add_levels(self, variable: str, given: Mapping[Any, str]) -> None:
        words = self.words
        if variable not in words.variables:
            self._strays.append(variable)
            return
        found = {value: words.level(variable, value) for value in given}
        unknown = [value for value, level in found.items() if level is None]
        # An old result did not keep the controls' value, so it has to be plain from the keys.
        if variable == words.treatment and words.treated and len(unknown) == 1:
            opposite = _OPPOSITE.get(spelt(unknown[0]))
            paired = opposite and words.level(variable, opposite) == "treated"
            if paired or set(found.values()) == {"treated", None}:
                found[unknown[0]] = "control"
        for value, level in found.items():
            if level is not None:
                self.levels[variable, level] = given[value]
            # pandas may have put a Stata file's value labels in place of the codes already.
            elif words.level(variable, given[value]) is None:
                self._absent.setdefault(variable, []).append(value)
        self._matched = True

    def _add_name(self, key: str) -> bool:
        """Whether the key is a name, and so is not for a level that reads the same."""
        words, text = self.words, self.names[key]
        if key in words.factors:
            self.names.setdefault(words.factors[key], text)
        elif key not in words.variables and (found := words.indicated(key)):
            self.levels.setdefault(
                (words.factors.get(found[0], found[0]), found[1]), text
            )
        elif key not in words.variables and key not in words.columns:
            return False
        # A treatment is often called "treated", as its arm is.
        if key == words.treatment and words.treated and words.level(key, key) == key:
            self.levels.setdefault((key, key), text)
        self._matched = True
        return True

    def _add_bare(self, key: str, owners: Mapping[str, list[str]]) -> None:
        """A level by itself. 1 stands for 1.0 only if no level reads as 1."""
        words, text, level = self.words, self.names[key], spelt(key)
        if key == "missing":
            for variable in owners.get(MISSING, ()):
                self.levels.setdefault((variable, MISSING), text)
                self._matched = True
        alike = owners.get(level, [])
        exact = [variable for variable in alike if words.levels[variable][level] == key]
        if not (
            alike or key in words.titles or (key == "missing" and MISSING in owners)
        ):
            self._strays.append(key)
            return
        self._matched = True
        sharing = [v for v in exact or alike if (v, level) not in self.levels]
        same_meaning = level == MISSING or text.casefold() == key.casefold()
        for variable in sharing:
            self.levels[variable, level] = text
        if len(sharing) > 1 and not same_meaning:
            message = (
                f"The key {key!r} of labels is a level of each of {listing(sharing, 10)}, so "
                f"all of those read {text!r}. For one of them, write "
                f"{{({sharing[0]!r}, {key!r}): {text!r}}} with its name. For all, write "
                f"{{(..., {key!r}): {text!r}}}."
            )
            self.doubts |= {(variable, level): message for variable in sharing}

    def _unlabelled(self, variable: str) -> list[str]:
        levels = self.words.levels.get(variable, {})
        return [
            text
            for level, text in levels.items()
            if (variable, level) not in self.levels and level != MISSING
        ]

    def warn_of_mistakes(self, elsewhere: Collection[str]) -> None:
        """Most stray keys are for other columns, or for names `elsewhere` in the analysis."""
        words, strays = self.words, self._strays
        for variable, values in self._absent.items():
            unlabelled = self._unlabelled(variable)
            if variable == words.treatment and words.treated:
                unlabelled = [
                    arm for arm in unlabelled if arm in ("control", "treated")
                ]
            if unlabelled:
                warn(
                    "no_such_level",
                    f"labels has {listing(values)} for {variable!r}, which has no such level. "
                    f"Its levels without a label are {listing(unlabelled, 10)}.",
                    category=UserWarning,
                )
        titles = {*elsewhere, *words.titles}
        known = [key for key in strays if {key, key.partition("[")[0]} & titles]
        strays = [key for key in strays if key not in elsewhere]
        if not strays:
            return
        labelled = self.names.keys() | self._blank
        variables = [name for name in words.variables if name not in labelled]
        others = [name for name in words.titles if name not in labelled]
        others += [
            text for variable in words.levels for text in self._unlabelled(variable)
        ]
        others += [
            f"{factor}[T.{level}]"
            for factor, variable in words.factors.items()
            for level in self._unlabelled(variable)
        ]
        near = slips(strays, others, 4) | slips(strays, variables, 2)
        if near:
            hints = [f"{name!r} for {key!r}" for key, name in list(near.items())[:10]]
            warn(
                "mistyped_label",
                f"Nothing here is called {listing(near, 10)}, so labels has no effect on it. "
                f"Did you mean {', '.join(hints)}?",
                category=UserWarning,
            )
        elif not (self._matched or known):
            nearest = difflib.get_close_matches(strays[0], variables + others, 1, 0)
            hint = (
                f" The nearest to {strays[0]!r} is {nearest[0]!r}." if nearest else ""
            )
            warn(
                "no_label_used",
                f"No key of labels names anything here: {listing(strays)}. The keys are the "
                f"names, and the values the text to show.{hint}",
                category=UserWarning,
            )
