"""The names in a result that a user can label."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from causalcal.design.matrix import Design
from causalcal.design.pieces import Shape
from causalcal.design.terms.factors import Factor, operand, quoted
from causalcal.present.descriptions import Effect
from causalcal.storage.records import DataRecord, Record, required
from causalcal.storage.small_cells import FEWEST

MISSING = "(missing)"
_INTERVAL = re.compile(r"Interval\((.*), closed='(\w+)'\)")
_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}
_TRUTH = {"0": "False", "1": "True", "False": "0", "True": "1"}


def spelt(level: Any) -> str:
    """One text for a level, whether it is from a key, a design column or Table 1."""
    text = str(level)
    if interval := _INTERVAL.fullmatch(text):
        return interval[1].join(_BRACKETS[interval[2]])
    return text.removesuffix(".0") if re.fullmatch(r"-?\d+\.0", text) else text


def _covariate_of(factor: Factor) -> str:
    """Table 1's name for a factor: g, for C(g, Sum)."""
    column = factor.columns[0]
    itself = not factor.code or operand(factor.name) == operand(quoted(column))
    return column if itself else factor.name


def is_word(text: str) -> bool:
    """Whether a level means something by itself, as "placebo" does, and 0 or "yes" do not."""
    wordless = r"true|false|yes|no|[\W\d_]*(e[-+]?\d+)?|[(\[].*, .*[)\]]"
    return not re.fullmatch(wordless, text, re.I)


def _rare_levels(record: Record) -> set[str]:
    """Imputations are of the same people, so the first stands for all."""
    counts = defaultdict[tuple[str, str], float](float)
    for part in (record.members[0] if record.pooled else record).analyses:
        if part.descriptives is not None:
            groups = chain(*required(part.analysis).weightings.values())
            by_arm = {arm.source: required(arm.totals).before[0] for arm in groups}
            lines, rows = part.descriptives.lines, np.sum([*by_arm.values()], axis=0)
            for covariate, level, count in zip(
                lines.covariates, lines.levels, rows, strict=True
            ):
                if level is not None and is_word(level):
                    counts[covariate, spelt(level)] += count
    return {level for (_, level), count in counts.items() if count < FEWEST}


@dataclass(frozen=True)
class NamedPiece:
    """A piece of an added term. A level's `knot` is its text."""

    factor: str
    shape: Shape
    knot: float | str


@dataclass
class Vocabulary:
    """Arms count as levels of the treatment, and subgroups as levels of their columns."""

    # The covariates, the outcome, and the columns that have other roles.
    variables: dict[str, None] = field(default_factory=dict)
    # By a factor's name in the formula, its covariate.
    factors: dict[str, str] = field(default_factory=dict)
    # By variable, and then by `spelt`, the text that tables show for each level.
    levels: dict[str, dict[str, str]] = field(default_factory=dict)
    # By variable and value, the level that the value stands for.
    values: dict[tuple[str, str], str] = field(default_factory=dict)
    # The covariates that are numbers, of which Table 1 shows only the level 1.
    binary: set[str] = field(default_factory=set)
    # The columns of the data that the formula reads, and those of the design.
    data_columns: set[str] = field(default_factory=set)
    columns: set[str] = field(default_factory=set)
    # The effects by name, and what else may be labelled: those, the fits and their parts.
    effects: dict[str, Effect] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    # The variable whose levels are the arms, and the treated's value if there are two.
    treatment: str = ""
    treated: str | None = None
    # By arm, the user's word for it, and with more arms the reference.
    arm_words: dict[str, str] = field(default_factory=dict)
    reference: str | None = None
    # By its column, the pieces of each term that `fit_adaptive` added.
    terms: dict[str, list[NamedPiece]] = field(default_factory=dict)
    # What a mean of the outcome is: a "risk", "rate", "probability" or "mean".
    measure: str = "mean"
    # The columns that make the subgroups, and each subgroup's levels of them.
    by: list[str] = field(default_factory=list)
    subgroups: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    # The levels, of any variable, that name something which only a few rows have.
    rare_levels: set[str] = field(default_factory=set)
    # By how a note quotes a subgroup, its name.
    quoted_subgroups: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Record) -> "Vocabulary":
        data = record.data
        found = cls(columns=set(data.design.names))
        found.variables[data.response] = None
        if data.by:
            found._add_subgroups(data)
        for member in record.analyses:
            found._add_arms(member.data)
            found._add_terms(member.data.design)
            if member.descriptives:
                lines = member.descriptives.lines
                for covariate, level in zip(
                    lines.covariates, lines.levels, strict=True
                ):
                    found.add(covariate, [] if level is None else [level])
        found._add_factors(data)
        found.rare_levels = _rare_levels(record)
        return found

    def add_titles(self, effects: Mapping[str, Effect], fits: Iterable[str]) -> None:
        self.effects |= effects
        self.titles += [*effects, *(effect.kind for effect in effects.values())]
        self.titles += [part for name in fits for part in (name, *name.split(", "))]

    def add(self, variable: str, levels: Iterable[Any]) -> None:
        self.variables[variable] = None
        for level in levels:
            self.levels.setdefault(variable, {}).setdefault(spelt(level), str(level))

    def _add_subgroups(self, data: DataRecord) -> None:
        self.by = data.by
        for name, label in zip(data.groups, data.labels, strict=True):
            self.add(", ".join(self.by), [name])
            self.quoted_subgroups[repr(label)] = name
            if len(self.by) > 1:
                self.subgroups[name] = label
                for column, level in zip(self.by, label, strict=True):
                    self.add(column, [level])

    def _add_arms(self, data: DataRecord) -> None:
        names = list(data.groups)
        if data.treatment:
            self.add(data.treatment[0], [])
        if role := data.arms or data.instrument:
            self.treatment = role[0]
            self.reference = data.arms[1] if data.arms else None
            for name, label in zip(names, data.labels, strict=True):
                self.values[self.treatment, spelt(label)] = spelt(name)
        elif data.treatment:
            self.treatment, self.treated = data.treatment[0], spelt(data.treatment[1])
            self.values[self.treatment, self.treated] = "treated"
            if data.control is not None:
                self.values[self.treatment, spelt(data.control)] = "control"
            words = {"control": data.control or "control", "treated": data.treatment[1]}
            if all(map(is_word, words.values())):
                self.arm_words = words
                self.titles += words.values()
        elif names:
            self.treatment = data.response
            names.append("everyone")
        if names:
            self.add(self.treatment, names)

    def _add_terms(self, design: Design) -> None:
        for name, term in zip(design.added, design.encoder.added, strict=True):
            pieces = self.terms[name] = []
            for piece in term:
                encoding = design.encoder.encodings[piece.covariate]
                knot: float | str = piece.knot
                if piece.shape == "level":
                    knot = str((encoding.levels or [])[int(piece.knot)])
                pieces.append(NamedPiece(encoding.factor.name, piece.shape, knot))

    def _add_factors(self, data: DataRecord) -> None:
        for encoding in data.design.encoder.encodings:
            factor, covariate = encoding.factor, _covariate_of(encoding.factor)
            self.factors[factor.name] = covariate
            self.variables |= dict.fromkeys(factor.columns)
            self.data_columns.update(factor.columns)
            if encoding.levels is None and "1" in self.levels.get(covariate, ()):
                self.binary.add(covariate)
            self.add(covariate, filter(None, encoding.levels or ()))
            if encoding.fill is not None:
                self.add(covariate, [MISSING])
        self.binary -= {
            v for v in self.binary if self.levels[v].keys() - {"0", "1", MISSING}
        }

    def level(self, variable: str, value: Any) -> str | None:
        """The level that a value means, as `spelt`, if the variable has it."""
        text, known = spelt(value), self.levels.get(variable, {})
        if text == "0" and variable in self.binary:
            return text
        for trial in (text, MISSING if text == "missing" else _TRUTH.get(text, text)):
            if trial in known:
                return trial
            if (variable, trial) in self.values:
                return self.values[variable, trial]
        return None

    def indicated(self, column: str) -> tuple[str, str] | None:
        """The factor and the level in a name such as `C(sex)[T.1]` or `region[east]`."""
        for bracket in re.finditer(r"\[(?=.*\]$)", column, re.S):
            stem, inside = column[: bracket.start()], column[bracket.end() : -1]
            for value in (inside.removeprefix("T."), inside):
                if (
                    level := self.level(self.factors.get(stem, stem), value)
                ) is not None:
                    return stem, level
        return None
