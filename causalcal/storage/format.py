"""The saved format, stated once.

A file is a zip of `state.json` and of NumPy arrays called `0.npy`, `1.npy`, and so on.
`state.json` has `format`, `version`, `written_by`, `kind` and `state`. The state is one record,
"result", whose fields are the file's sections. A record is written {tag: {field: value}}, and
values.py has the forms that a value may take. A note's text is written
{"text": {"parts": [...]}}, in which a fact is a record.

`RECORDS` fixes every tag and field. A field whose attribute has a default is optional, and is
left out of a file if it has that value. So a new feature adds an optional section or field, and
no version: older files lack it, and an older release refuses only the files that have it.
`VERSION` rises only if a released field changes, and at most once between releases.
"""

import dataclasses
from collections.abc import Collection
from typing import Any, get_args

from causalcal.data.sampling import Sampling
from causalcal.data.selection import RowFlow
from causalcal.design.axes import Axis
from causalcal.design.basis import Basis
from causalcal.design.encoder import Encoder, Logit
from causalcal.design.encoding import Encoding
from causalcal.design.matrix import Design
from causalcal.design.pieces import Piece, Shape
from causalcal.design.terms.factors import Factor
from causalcal.design.terms.layout import Block
from causalcal.errors import listing, show
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.balance import Balance
from causalcal.inference.cells import Rules
from causalcal.inference.estimates import EffectScale, Estimates
from causalcal.inference.event_study import Cells
from causalcal.inference.methods import METHODS
from causalcal.inference.survival.steps import Course, Steps
from causalcal.inference.totals import Lines
from causalcal.notes import (
    Code,
    EffectName,
    Fact,
    Level,
    Name,
    Note,
    Private,
    Severity,
    Subgroup,
    Text,
)
from causalcal.solvers.lasso.fit import RULES
from causalcal.solvers.lasso.losses import FAMILIES, LOSSES
from causalcal.solvers.lasso.search import Ending, LossCurve
from causalcal.storage import records
from causalcal.storage.in_rows import Repeated
from causalcal.storage.values import Tagged

FORMAT, VERSION = "causalcal result", 8


class Unknown(ValueError):
    """A file has something that a later release may have written."""


class Stated:
    """A class, and its fields in a file. Write `field=attribute` where the two differ."""

    def __init__(self, kind: type, fields: str) -> None:
        self.kind = kind
        pairs = (field.split("=") for field in fields.split())
        self.fields = {names[0]: names[-1] for names in pairs}
        # By attribute. Each is None, False, 0 or empty.
        self.defaults: dict[str, Any] = {}
        for declared in dataclasses.fields(kind):
            if declared.default is not dataclasses.MISSING:
                self.defaults[declared.name] = declared.default
            elif declared.default_factory is not dataclasses.MISSING:
                self.defaults[declared.name] = declared.default_factory()

    def is_default(self, attribute: str, value: Any) -> bool:
        default = self.defaults.get(attribute, dataclasses.MISSING)
        return type(value) is type(default) and value == default


_FIT = "title=name loss selected=indices coefficients penalty rule converged curve notes fitted"
RECORDS = {
    "result": Stated(
        records.Record,
        """data notes fit effects analysis members in_sample check descriptives trimming scarce
        survival variation panel members_kind pooled imputation outcomes""",
    ),
    "data": Stated(
        records.DataRecord,
        """response formula groups labels rows_used=nobs rows_dropped weights clusters design
        notes rows treatment arms instrument by frequency lost exposure strata n_strata
        flow control per_day shows_bends randomized probabilities""",
    ),
    "note": Stated(Note, "code severity text remedy about"),
    "name": Stated(Name, "text"),
    "level": Stated(Level, "text"),
    "effect": Stated(EffectName, "text"),
    "subgroup": Stated(Subgroup, "text"),
    "private": Stated(Private, "text"),
    "code": Stated(Code, "text words"),
    "flow": Stated(RowFlow, "given chosen dropped gaps condition"),
    "rows": Stated(records.RowData, "index sampling group cluster_labels"),
    "repeated": Stated(Repeated, "values counts"),
    "sampling": Stated(Sampling, "weights cluster stratum drawn"),
    "design": Stated(Design, "names dropped mean scale recipe=encoder kept added"),
    "recipe": Stated(
        Encoder,
        """factors=encodings blocks products=recipes outside identifying positions added logits
        bends""",
    ),
    "logit": Stated(Logit, "intercept selected=indices slopes centres"),
    # `state` holds the attributes of Patsy's transforms, under Patsy's names.
    "factor": Stated(Encoding, "source=factor state=memory levels fill rowwise"),
    "source": Stated(Factor, "name columns code outside operands fills_gaps"),
    "block": Stated(Block, "factor start stop contrast"),
    "piece": Stated(Piece, "factor=covariate shape knot"),
    "fit": Stated(records.FitRecord, _FIT),
    "score": Stated(
        records.ScoreRecord, f"{_FIT} source target odds to_both to_target"
    ),
    "curve": Stated(LossCurve, "penalty mean_loss se_loss nonzero ending"),
    "balance": Stated(Balance, "before after target whole"),
    "effects": Stated(
        records.EffectsRecord, "estimates shown cov_type influence bias_variance"
    ),
    "estimates": Stated(Estimates, "names values covariance df scales"),
    "analysis": Stated(
        records.AnalysisRecord,
        """method family adaptive pairs weightings ipw regression outcome_bounds outcome
        procedure=provenance small_effects""",
    ),
    "procedure": Stated(records.Provenance, "release=version folds seed cluster"),
    "pair": Stated(
        records.PairRecord, "response propensity outcome preliminary correction shift"
    ),
    "weighted": Stated(
        records.WeightedGroup, "source over balance overlap totals seen"
    ),
    "check": Stated(
        Adjustment, "covariates effects shift relative z_outcome z_propensity fails"
    ),
    "descriptives": Stated(
        records.Descriptives,
        "unadjusted events lines seen_lines overall quartiles exposure",
    ),
    "trimming": Stated(records.Trimming, "count index trimmed asked"),
    "scarce": Stated(records.ScarceEnds, "low high score"),
    "survival": Stated(
        records.SurvivalRecord,
        "steps risks status labels in_days marks courses hazards times landmark",
    ),
    "steps": Stated(Steps, "starts times centres"),
    "course": Stated(
        Course,
        "events competing censored followed median_follow_up median_time at_risk person_time",
    ),
    "lines": Stated(Lines, "covariates levels sd"),
    "variation": Stated(records.VariationRecord, "effects ranges basis axes ranking"),
    "basis": Stated(Basis, "names blocks products=recipes"),
    "axis": Stated(Axis, "name points levels basis usual scarce by_arm"),
    "ranking": Stated(
        records.RankingRecord, "sign cost seed share_treated profile predicted"
    ),
    "panel": Stated(
        records.PanelRecord, "unit n_units periods rules cells has_never means scores"
    ),
    "imputation": Stated(
        records.ImputationRecord,
        "columns kinds within_arms arms gaps cycles seed left_out",
    ),
    "outcomes": Stated(records.OutcomesRecord, "kinds negative_controls"),
    "rules": Stated(Rules, "controls base anticipation"),
    "cells": Stated(Cells, "cohort period base units clusters size"),
}
# The fields that name one of a few things, in whichever record they stand.
_CHOICES: dict[str, Collection[str]] = {
    "loss": LOSSES,
    "family": FAMILIES,
    "method": METHODS,
    "cov_type": ("plugin", "HC3"),
    "rule": ("fixed", *RULES.values()),
    "shape": get_args(Shape),
    "ending": get_args(Ending),
    "severity": get_args(Severity),
}
_TAGS = {stated.kind: tag for tag, stated in RECORDS.items()}


def check_known(what: str, value: Any, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise Unknown(f"{what}, {show(value)}")


def to_tagged(value: Any) -> Any:
    """Records, at any depth, under their tags and fields."""
    if isinstance(value, Text):
        return Tagged("text", {"parts": to_tagged(list(value.parts))})
    if (tag := _TAGS.get(type(value))) is None:
        return _within(value, to_tagged)
    stated, found = RECORDS[tag], {}
    for name, attribute in stated.fields.items():
        if not stated.is_default(attribute, held := getattr(value, attribute)):
            found[name] = to_tagged(held)
    return Tagged(tag, found)


def from_tagged(value: Any) -> Any:
    """The reverse. A record must have all of its required fields, and none that is unknown."""
    if not isinstance(value, Tagged):
        return _within(value, from_tagged)
    if value.tag == "text":
        return _text_of(from_tagged(value["parts"]))
    check_known("record", value.tag, RECORDS)
    stated, found = RECORDS[value.tag], value.fields
    for name in found:
        check_known("section", name, stated.fields)
    required = [
        name
        for name, attribute in stated.fields.items()
        if attribute not in stated.defaults
    ]
    if absent := [name for name in required if name not in found]:
        raise ValueError(f"its record {value.tag!r} lacks {listing(absent)}")
    for name in _CHOICES.keys() & found.keys():
        check_known(name, found[name], _CHOICES[name])
    for scale in found.get("scales", ()):
        check_known("scale", scale, get_args(EffectScale))
    return stated.kind(
        **{stated.fields[name]: from_tagged(v) for name, v in found.items()}
    )


def _within(value: Any, convert: Any) -> Any:
    if isinstance(value, list):
        return [convert(item) for item in value]
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return value


def _text_of(parts: Any) -> Text:
    """Anything else in it could be slow to spell."""
    for part in parts if isinstance(parts, list) else [None]:
        fields = vars(part).values() if isinstance(part, Fact) else [part]
        if not all(isinstance(field, str) for field in fields):
            raise ValueError("it has a note that is not text")
    return Text(*parts)
