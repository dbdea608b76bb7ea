"""The saved format, stated once.

A file is a zip of `state.json` and of NumPy arrays called `0.npy`, `1.npy`, and so on.
`state.json` has `format`, `version`, `written_by`, `kind` and `state`. The state is a
list of two records: "data", and the one that `KINDS` gives for the kind. A record is
written {tag: {field: value}}, and values.py has the forms that a value may take.

`RECORDS` fixes every tag and field. A class or an attribute may be renamed freely, by
changing the right-hand sides here. Any other change is a new `VERSION`, with a step in
migrations.py and a new folder of frozen files in the tests.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, get_args

from causalcal.design.encoder import Encoder
from causalcal.design.encoding import Encoding
from causalcal.design.matrix import Design
from causalcal.design.pieces import Piece, Shape
from causalcal.errors import listing, show
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.balance import Balance
from causalcal.inference.methods import METHODS
from causalcal.inference.totals import Lines
from causalcal.lasso.fit import RULES
from causalcal.lasso.losses import FAMILIES, LOSSES
from causalcal.lasso.search import Curve, Ending
from causalcal.storage import records
from causalcal.storage.values import Tagged
from causalcal.terms.factors import Factor
from causalcal.terms.layout import Block

FORMAT, VERSION = "causalcal result", 6

KINDS = {
    "treatment effect": "analysis",
    "population mean": "analysis",
    "multi-arm effect": "analysis",
    "instrumented effect": "analysis",
    "subgroup effects": "subgroups",
    "propensity": "score",
    "lasso": "fit",
}


@dataclass(frozen=True)
class Stated:
    """A class, and for each field of the file, the attribute that it fills."""

    kind: type
    fields: dict[str, str]


def _stated(kind: type, /, **fields: str) -> Stated:
    return Stated(kind, fields)


_FIT = {
    "title": "name",
    "loss": "loss",
    "selected": "indices",
    "coefficients": "coefficients",
    "penalty": "penalty",
    "rule": "rule",
    "converged": "converged",
    "curve": "curve",
    "notes": "notes",
    "fitted": "fitted",
}
_ANALYSIS = {
    "method": "method",
    "family": "family",
    "cov_type": "cov_type",
    "shown": "shown",
    "contrasts": "contrasts",
    "augmented": "augmented",
    "ipw": "ipw",
    "regression": "regression",
    "outcome_bounds": "outcome_bounds",
    "pairs": "pairs",
    "weightings": "weightings",
    "in_sample": "in_sample",
    "check": "adjustment",
    "adaptive": "adaptive",
    "notes": "notes",
    "influence": "influence",
    "outcome": "outcome",
    "unadjusted": "unadjusted",
    "events": "events",
    "lines": "lines",
}

RECORDS = {
    "data": _stated(
        records.About,
        response="response",
        formula="formula",
        treatment="treatment",
        groups="groups",
        labels="labels",
        roles="roles",
        rows_used="nobs",
        rows_dropped="rows_dropped",
        weights="weights",
        clusters="clusters",
        design="design",
        notes="notes",
        rows="rows",
    ),
    "rows": _stated(
        records.RowData,
        index="index",
        weights="weights",
        group="group",
        cluster="cluster",
        cluster_labels="cluster_labels",
    ),
    "design": _stated(
        Design,
        names="names",
        dropped="dropped",
        mean="mean",
        scale="scale",
        recipe="encoder",
        kept="kept",
        added="added",
    ),
    "recipe": _stated(
        Encoder,
        factors="encodings",
        blocks="blocks",
        products="recipes",
        outside="outside",
        identifying="identifying",
        positions="positions",
        added="added",
    ),
    # `state` holds the attributes of Patsy's transforms, under Patsy's names.
    "factor": _stated(
        Encoding,
        source="factor",
        state="memory",
        levels="levels",
        fill="fill",
        rowwise="rowwise",
    ),
    "source": _stated(
        Factor,
        name="name",
        columns="columns",
        code="code",
        outside="outside",
        operands="operands",
        fills_gaps="fills_gaps",
    ),
    "block": _stated(
        Block, factor="factor", start="start", stop="stop", contrast="contrast"
    ),
    "piece": _stated(Piece, factor="covariate", shape="shape", knot="knot"),
    "fit": _stated(records.FitRecord, **_FIT),
    "score": _stated(
        records.ScoreRecord,
        **_FIT,
        source="source",
        target="target",
        odds="odds",
        to_both="to_both",
        to_target="to_target",
    ),
    "curve": _stated(
        Curve,
        penalty="penalty",
        mean_loss="mean_loss",
        se_loss="se_loss",
        nonzero="nonzero",
        ending="ending",
    ),
    "balance": _stated(Balance, before="before", after="after", target="target"),
    "analysis": _stated(records.EffectRecord, **_ANALYSIS),
    "subgroups": _stated(records.SubgroupsRecord, **_ANALYSIS, parts="parts"),
    "subgroup": _stated(records.Subgroup, data="about", analysis="record"),
    "pair": _stated(
        records.PairRecord,
        response="response",
        propensity="propensity",
        outcome="outcome",
        preliminary="preliminary",
        correction="correction",
    ),
    "weighted": _stated(
        records.WeightedGroup,
        source="source",
        over="over",
        balance="balance",
        overlap="overlap",
        totals="totals",
    ),
    "lines": _stated(Lines, covariates="covariates", levels="levels", sd="sd"),
    "check": _stated(
        Adjustment,
        covariates="covariates",
        effects="effects",
        shift="shift",
        relative="relative",
        z_outcome="z_outcome",
        z_propensity="z_propensity",
        fails="fails",
    ),
    "estimates": _stated(
        records.Estimates, names="names", values="values", covariance="covariance"
    ),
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
}
_TAGS = {stated.kind: tag for tag, stated in RECORDS.items()}


def check_known(what: str, value: Any, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"it names an unknown {what}, {show(value)}")


def to_tagged(value: Any) -> Any:
    """Records, at any depth, under their tags and fields."""
    if (tag := _TAGS.get(type(value))) is None:
        return _within(value, to_tagged)
    fields = RECORDS[tag].fields.items()
    return Tagged(tag, {name: to_tagged(getattr(value, at)) for name, at in fields})


def from_tagged(value: Any) -> Any:
    """The reverse. A record must have all of its fields, and no others."""
    if not isinstance(value, Tagged):
        return _within(value, from_tagged)
    check_known("record", value.tag, RECORDS)
    stated, found = RECORDS[value.tag], value.fields
    if odd := sorted(set(found) ^ set(stated.fields)):
        raise ValueError(
            f"its record {value.tag!r} lacks, or should not have, {listing(odd)}"
        )
    for name in _CHOICES.keys() & found.keys():
        check_known(name, found[name], _CHOICES[name])
    return stated.kind(**{at: from_tagged(found[n]) for n, at in stated.fields.items()})


def _within(value: Any, convert: Any) -> Any:
    if type(value) is list:
        return [convert(item) for item in value]
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return value
