"""Arms, subgroups, added terms and effects as a reader of a paper would name them."""

import copy
import re
from collections import Counter

from causalcal._digits import amount
from causalcal.notes import (
    Code,
    EffectName,
    Fact,
    Level,
    Name,
    Private,
    Subgroup,
    parts_in,
)
from causalcal.present.descriptions import Arm, Effect, Title
from causalcal.present.labels import Labeller
from causalcal.present.vocabulary import NamedPiece, is_word, spelt

_RARE = "(a rare level)"
_SHAPES = {
    "above": "{} over {}",
    "below": "{} up to {}",
    "rise": "{} over {} (slope)",
    "fall": "{} under {} (slope)",
}
_WITH_UNIT = re.compile(
    r"(.+?)(?:, | \()(?:in )?((?:hour|day|week|month|year)s|[kmµ]?g|lbs?|[cmk]?m|mm ?Hg|%"
    r"|°[CF]|bpm|[\w^µ.]+/[\w^µ./ ]+)\)?"
)


def _unit_apart(label: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(label)
    return (found[1], found[2]) if found else (label, "")


class PlainWords(Labeller):
    """For figures, reports and the printed forms of tables. The user's labels come first."""

    # What tables and figures multiply an effect by, and what their titles then end in.
    scale, scale_words = 1, ""

    @property
    def as_given(self) -> Labeller:
        given = Labeller(self._keys)
        given._warned = self._warned
        return given

    def for_a_report(self) -> "PlainWords":
        """Risks are then in percent throughout, as they are in a sentence."""
        label = copy.copy(self)
        if self.measure in ("risk", "probability"):
            label.scale, label.scale_words = 100, " (percentage points)"
        return label

    def in_a_sentence(self, name: str) -> str:
        """A label such as "Weight, kg" has its unit in brackets."""
        stem, unit = _unit_apart(self(name))
        return f"{stem} ({unit})" if unit else stem

    @property
    def measure(self) -> str:
        return self._words.measure

    def arm(self, name: str) -> str:
        words, text = self._words, super().arm(name)
        if text != name:
            return text
        if name in words.arm_words:
            return self(words.arm_words[name])
        if words.reference is not None and not is_word(name):
            return f"{self(words.treatment)} = {name}"
        # The arms of an instrument are named so already.
        if name.startswith(f"{words.treatment} = "):
            return self(words.treatment) + name.removeprefix(words.treatment)
        return name

    def subgroup(self, name: str) -> str:
        words = self._words
        levels = words.subgroups.get(name, (name,))
        labelled = self._keys.levels.get((", ".join(words.by), spelt(name)))
        if labelled and is_word(labelled):
            return super().subgroup(name)
        return ", ".join(
            f"{self._by(column)} = {self.level(column, level)}"
            for column, level in zip(words.by, levels, strict=True)
        )

    def _by(self, column: str) -> str:
        unnamed = column.partition("[")[0] == "by" and self(column) == column
        return "subgroup" if unnamed else self(column)

    def is_added(self, column: str) -> bool:
        return column in self._words.terms

    def covariates_in(self, column: str) -> list[str]:
        """Those that a design column is made of, by their names in Table 1."""
        words = self._words
        if column in words.terms:
            factors = [piece.factor for piece in words.terms[column]]
        else:
            parts = self._factors_of(column)
            factors = [(words.indicated(part) or [part])[0] for part in parts]
        return list(
            dict.fromkeys(words.factors.get(factor, factor) for factor in factors)
        )

    def column(self, name: str) -> str:
        if not self.is_added(name) or name in self._keys.names:
            return super().column(name)
        powers = Counter(map(self._piece, self._words.terms[name]))
        return " \u00d7 ".join(
            text + {1: "", 2: " squared", 3: " cubed"}[power]
            for text, power in powers.items()
        )

    def in_summary(self, text: str) -> str:
        """With its subgroups and added terms in words."""
        return "".join(map(self._in_summary, parts_in(text)))

    def _in_summary(self, part: str | Fact) -> str:
        if isinstance(part, Name) and self.is_added(part.text):
            # Not every console can print the sign for a product.
            return "'" + self.column(part.text).replace(" \u00d7 ", " x ") + "'"
        if isinstance(part, Subgroup) and part.text in self._words.quoted_subgroups:
            return self.subgroup(self._words.quoted_subgroups[part.text])
        return str(part)

    def in_report(self, text: str) -> str:
        """For a reader: under the labels, and with nothing that could single a person out."""
        return "".join(map(self._in_report, parts_in(text)))

    def _in_report(self, part: str | Fact) -> str:
        words = self._words
        match part:
            case Code():
                return part.words
            case Arm(name):
                return self.arm(name)
            case Title(name):
                return self._keys.names.get(name, part.words)
            case Private():
                return "(a withheld value)"
            case Name() | Level() if spelt(part.text) in words.rare_levels:
                return _RARE
            case Name(name) if name in words.variables:
                return f"'{self(name)}'"
            case Name(name) if not self.is_added(name):
                found = map(words.indicated, factors := list(self._factors_of(name)))
                shown = (
                    f"{self.covariate(level[0])}: {_RARE}"
                    if level and level[1] in words.rare_levels
                    else self._factor(factor)
                    for factor, level in zip(factors, found, strict=True)
                )
                is_column = name in words.columns or words.indicated(name)
                return "'" + " x ".join(shown) + "'" if is_column else str(part)
            case EffectName(name) if not name.isupper():
                return f"'{self.effect(name)}'"
        return self._in_summary(part)

    def _piece(self, piece: NamedPiece) -> str:
        words, name = self._words, self.covariate(piece.factor)
        variable = words.factors.get(piece.factor, piece.factor)
        if piece.shape == "missing":
            return f"{name} missing"
        if isinstance(piece.knot, str):
            return f"{name}: {self.level(variable, piece.knot)}"
        if piece.shape == "line":
            return name
        if variable in words.binary:
            return (
                f"{name}: {self.level(variable, int(piece.shape in ('above', 'rise')))}"
            )
        (name, unit), knot = _unit_apart(name), amount(piece.knot, 6)
        knot += unit if unit == "%" else f" {unit}".rstrip()
        return _SHAPES[piece.shape].format(name + ":" * ("," in name), knot)

    def effect(self, name: str) -> str:
        effect = self._words.effects.get(name)
        # A coefficient may have the name of its covariate.
        if effect is None or name in self._keys.names.keys() - self._words.variables:
            return self(name)
        if effect.subgroup is not None:
            return f"{self.effect(effect.within)}: {self.subgroup(effect.subgroup)}"
        return self.in_report(effect.words)

    def line(self, effect: Effect, is_main: bool) -> str:
        """In a forest plot, a subgroup's main effect goes by the subgroup alone."""
        labelled = {effect.name, effect.within} & self._keys.names.keys()
        if is_main and effect.subgroup is not None and not (effect.arm or labelled):
            return self.subgroup(effect.subgroup)
        return self.effect(effect.name)

    def place(self, effect: Effect) -> str:
        """Where an effect lies, as in "with surgery for sex = female"."""
        arm = [] if effect.arm is None else ["with", self.arm(effect.arm)]
        if effect.subgroup is None:
            return " ".join(arm)
        return " ".join([*arm, "for", self.subgroup(effect.subgroup)])

    def briefly(self, name: str) -> str:
        """An effect inside a sentence: "ATE", or "risk difference"."""
        if name.isupper() or name in self._keys.names:
            return self(name)
        words = self.effect(name)
        return words[:1].lower() + words[1:]

    def short_effect(self, name: str) -> str:
        """For an axis, as "ATE, sex = female"."""
        effect = self._words.effects[name]
        if name in self._keys.names:
            return self(name)
        arm = [] if effect.arm is None else [self.arm(effect.arm)]
        subgroup = [] if effect.subgroup is None else [self.subgroup(effect.subgroup)]
        return ", ".join([self(effect.kind), *arm, *subgroup])
