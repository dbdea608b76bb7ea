"""Bring the state of a released format up to date. Those are 1, 6 and 7.

A step sees only tags, fields and plain values, so no change to a class can break it.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from causalcal.storage.values import Tagged

State = list[Tagged]


def _renamed(old: Tagged, tag: str, names: dict[str, str | None], **new: Any) -> Tagged:
    """Under a new tag, with fields renamed, dropped (None) or set."""
    fields = {to: v for n, v in old.fields.items() if (to := names.get(n, n))}
    return Tagged(tag, fields | new)


def _expect(value: Tagged, tag: str) -> Tagged:
    if value.tag != tag:
        raise ValueError(f"it has a record {value.tag!r} in place of {tag!r}")
    return value


# Version 1 took its tags from classes, and knew two arms, 0 and 1.


def _design_1(design: Tagged) -> Tagged:
    encoder = design["encoder"]
    factors = [
        _renamed(
            encoding,
            "factor",
            {"factor": None, "memory": "state"},
            source=_renamed(encoding["factor"], "source", {}),
        )
        for encoding in encoder["encodings"]
    ]
    recipe = _renamed(
        encoder,
        "recipe",
        {"encodings": None, "recipes": "products"},
        factors=factors,
        blocks=[_renamed(block, "block", {}) for block in encoder["blocks"]],
        identifying=[],
        added=[],
    )
    return _renamed(
        design,
        "design",
        {"encoder": None, "stored": None},
        recipe=recipe,
        kept=[],
        added=[],
    )


def _data_1(about: Tagged) -> Tagged:
    if rows := about["rows"]:
        group = None if rows["treated"] is None else rows["treated"].astype(np.intp)
        rows = _renamed(
            rows,
            "rows",
            {"treated": None},
            group=group,
            cluster=None,
            cluster_labels=None,
        )
    names: dict[str, str | None] = {"arms": "groups", "nobs": "rows_used"}
    design = _design_1(about["design"])
    return _renamed(
        _expect(about, "About"),
        "data",
        names,
        design=design,
        rows=rows,
        labels=[],
        roles={},
    )


def _balance(before: Any, after: Any, target: Any) -> Tagged:
    return Tagged("balance", {"before": before, "after": after, "target": target})


def _fit_1(fit: Tagged) -> Tagged:
    names = {"name": "title", "indices": "selected", "arm": None, "means": None}
    curve = fit["curve"] and _renamed(fit["curve"], "curve", {})
    if fit["arm"] is None:
        return _renamed(fit, "fit", names | {"odds": None}, curve=curve)
    means = fit["means"]
    in_arm = means["own"]
    return _renamed(
        fit,
        "score",
        names,
        curve=curve,
        source=fit["arm"],
        target=1 - fit["arm"],
        to_both=_balance(in_arm, means["as_everyone"], np.zeros_like(in_arm)),
        to_target=_balance(in_arm, means["as_other"], means["other"]),
    )


def _analysis_1(kind: str, old: Tagged) -> Tagged:
    scores = {arm: _fit_1(fit) for arm, fit in old["propensity"].items()}
    first = {arm: _fit_1(fit) for arm, fit in old["preliminary"].items()}
    pairs = [
        {
            "response": 0,
            "propensity": score,
            "outcome": _fit_1(old["outcome"][arm]),
            "preliminary": first.get(arm),
        }
        for arm, score in scores.items()
    ]

    def weighted(estimand: str, arm: int, overlap: Any) -> Tagged:
        over = {"ATE": (0, 1), "ATT": (1,), "ATC": (0,)}[estimand]
        if over == (arm,):
            balance = _balance(*[scores[1 - arm]["to_target"]["target"]] * 3)
        else:
            balance = scores[arm]["to_both" if arm in over else "to_target"]
        fields = {"source": arm, "over": over, "balance": balance, "overlap": overlap}
        return Tagged("weighted", fields)

    weightings = {
        "mean" if kind == "population mean" else estimand: [
            weighted(estimand, *row) for row in rows.items()
        ]
        for estimand, rows in old["overlap"].items()
    }
    return _renamed(
        old,
        "analysis",
        dict.fromkeys(("propensity", "outcome", "preliminary", "overlap")),
        contrasts=[n for n in old["augmented"]["names"] if n in ("ATE", "ATT", "ATC")],
        augmented=_renamed(old["augmented"], "estimates", {}),
        ipw=_renamed(old["ipw"], "estimates", {}),
        pairs=[Tagged("pair", pair) for pair in pairs],
        weightings=weightings,
        adaptive=False,
        **dict.fromkeys(("in_sample", "check", "unadjusted", "events", "lines")),
    )


def _from_1(kind: str, state: State) -> State:
    about, record = state
    if record.tag == "EffectRecord":
        return [_data_1(about), _analysis_1(kind, record)]
    return [_data_1(about), _fit_1(_expect(record, "FitRecord"))]


# Version 6 had a list of two records, and no sections.


def _lost_6(data: Tagged, analysis: Tagged) -> list[int]:
    """The arm of each group of lost rows, which was named after it."""
    weighted = (group for groups in analysis["weightings"].values() for group in groups)
    names, n_arms = list(data["groups"]), 1 + max(group["source"] for group in weighted)
    lost: list[int] = []
    for arm, name in enumerate(names[:n_arms]):
        name, taken = f"lost {name}", names[: n_arms + len(lost)]
        while name in taken:
            name += "'"
        if name in names[len(taken) :][:1]:
            lost.append(arm)
    return lost


def _data_6(data: Tagged, **new: Any) -> Tagged:
    if rows := _expect(data, "data")["rows"]:
        weights = np.asarray(rows["weights"]) / len(rows["weights"])
        sampling = Tagged("sampling", {"weights": weights, "cluster": rows["cluster"]})
        rows = _renamed(
            rows, "rows", {"weights": None, "cluster": None}, sampling=sampling
        )
    for role, names in data["roles"].items():
        new[role] = {"by": list(names), "frequency": names[0]}.get(role, tuple(names))
    return _renamed(data, "data", {"roles": None}, rows=rows, **new)


def _result_6(data: Tagged, old: Tagged) -> Tagged:
    if old.tag in ("fit", "score"):
        return Tagged("result", {"data": _data_6(data), "fit": old})
    parts = old["parts"] if old.tag == "subgroups" else []
    clusters = [part["data"]["clusters"] for part in parts] or [data["clusters"]]
    df = np.array([count - 1 if count else np.inf for count in clusters], float)
    differences = {"SATT", *old["contrasts"]}

    def estimates(field: str) -> Tagged | None:
        if (section_found := old[field]) is None:
            return None
        scales = [
            "difference" if name in differences else "mean"
            for name in section_found["names"]
        ]
        return _renamed(
            section_found, "estimates", {}, df=np.resize(df, len(scales)), scales=scales
        )

    def section(tag: str, fields: str, **new: Any) -> Tagged:
        return Tagged(
            tag, {name: old.fields.get(name) for name in fields.split()} | new
        )

    effects = section(
        "effects", "shown cov_type influence", estimates=estimates("augmented")
    )
    sections = {"notes": old["notes"], "effects": effects}
    if parts:
        members = [_result_6(part["data"], part["analysis"]) for part in parts]
        return Tagged("result", sections | {"data": _data_6(data), "members": members})
    fits = "method family adaptive pairs weightings regression outcome_bounds outcome"
    sections["data"] = _data_6(data, lost=_lost_6(data, old))
    sections["analysis"] = section("analysis", fits, ipw=estimates("ipw"))
    sections |= {"in_sample": estimates("in_sample"), "check": old["check"]}
    if plain := estimates("unadjusted"):
        sections["descriptives"] = section(
            "descriptives", "events lines", unadjusted=plain
        )
    return Tagged("result", sections)


# It did not say which notes were warnings. These are all that were not.
_PLAIN_NOTES_6 = (
    r"^Dropped (?!.*describe the complete rows)",
    r"^The search for .* (found no solution|ended for lack|ended at the end)",
    r"^No weights can balance .*, for want of variation",
    r"^The columns of .* are collinear",
    r"^('cv1se'|HC3 standard errors|5 \w+ carry|Rows that lack)",
    r"^(Each search|Of the covariates|Those levels)",
    r"failed the check at first|too few to search|clusters\. With fewer",
    r"stored pandas index|follows the order|depends on other rows",
    r"counts the rows|is part of the outcome",
)


def _note_6(note: str) -> str | Tagged:
    plain = any(re.search(pattern, note) for pattern in _PLAIN_NOTES_6)
    return note if plain else Tagged("warning", {"text": note})


def _with_notes(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, list):
        return [_with_notes(item, change) for item in value]
    if not isinstance(value, Tagged):
        return value
    fields = {name: _with_notes(field, change) for name, field in value.fields.items()}
    if "notes" in fields:
        fields["notes"] = list(map(change, fields["notes"]))
    return Tagged(value.tag, fields)


# In version 7 a note was its text, so all else about it must come from its words.

_SEVERITIES_7 = {
    "detail": r"The best penalty came before that\.$|one choice among many\.$",
    "advice": r'use cov_type="HC3"\.|extend grid\.',
    "caution": r"^No weights can balance|looks like a former index|makes the treatment less"
    r"|gave no value for|were dropped, so the|split some clusters|^Of the strata"
    r"|numbers the rows of|^keep takes names",
}
_FACTS_7 = re.compile(
    r"(?<=which reach )(?P<private>\S+)(?=\.$)"
    r"|(?<=of the subgroup )(?P<subgroup>.{1,200}?)(?= has only )"
    r"|(?P<code>balance\(\))(?= understates)"
    r"|(?P<fit>the fit '[^']*')"
    r"|(?<![\w=])'(?P<name>[^'\\]{1,68})'"
)
# A sentence that only a programmer can use, and a figure with any noun that it counts.
_CODE_7 = re.compile(r"\w\(\)(?! understates)|\w=|SurvivalEffect|NaN|extend grid")
_FIGURE_7 = re.compile(r"(?<![\w'])(?<!arm )[-+]?\d[\d,.e+-]*%?( \w+)?")


def _parts_7(text: str) -> Iterator[str | Tagged]:
    end = 0
    for found in _FACTS_7.finditer(text):
        if (kind := str(found.lastgroup)) != "fit":
            words = {"words": "the table of balance"} if kind == "code" else {}
            yield text[end : found.start()]
            yield Tagged(kind, {"text": found[kind], **words})
            end = found.end()
    yield text[end:]


def _note_7(note: str | Tagged) -> Tagged:
    warned = isinstance(note, Tagged)
    text = note if isinstance(note, str) else _expect(note, "warning")["text"]
    kinds = ["caution"] if warned else ["detail", "advice"]
    severity = next(
        (kind for kind in kinds if re.search(_SEVERITIES_7[kind], text)),
        "doubt" if warned else "remark",
    )
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
    parts = list(_parts_7(first))
    for later in others:
        parts += (
            [Tagged("code", {"text": f" {later}"})]
            if _CODE_7.search(later)
            else _parts_7(f" {later}")
        )
    about = fit[0] if (fit := re.search(r"the fit '[^']*'", first)) else ""
    code = " ".join(_FIGURE_7.sub("#", first.replace(about, "")).split()[:14])
    fields = {"code": code, "severity": severity, "about": about}
    return Tagged("note", fields | {"text": Tagged("text", {"parts": parts})})


def _combined_7(result: Tagged) -> Tagged:
    """It had the members' kind only for imputations, since subgroups were of two arms."""
    fields = dict(result.fields)
    if fields.get("members"):
        kind = fields.pop("pooled", None)
        fields["members"] = list(map(_combined_7, fields["members"]))
        fields |= {"members_kind": kind or "treatment effect", "pooled": bool(kind)}
    return Tagged(result.tag, fields)


# By the version that each step starts from, in order.
STEPS: dict[int, Callable[[str, Any], Any]] = {
    1: _from_1,
    6: lambda _, state: _with_notes(_result_6(*state), _note_6),
    7: lambda _, state: _with_notes(_combined_7(state), _note_7),
}
