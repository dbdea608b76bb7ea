"""The methods, in a paragraph for a paper. Each sentence comes from the result's record."""

from collections.abc import Iterator, Sequence

from causalcal._version import __version__
from causalcal.errors import joined, plural
from causalcal.present import imputed
from causalcal.present.descriptions import Wording, assumptions
from causalcal.present.plain_words import PlainWords
from causalcal.present.report import how_fitted
from causalcal.present.report.citations import references_in
from causalcal.present.report.document import Paragraph
from causalcal.present.report.draft import Draft
from causalcal.storage.records import Record, required

_MOST_NAMED = 30


def _question(record: Record, wording: Wording) -> str:
    size, quantity = plural(record.data.nobs, "observation"), wording.quantity
    if not wording.compared:
        return (
            f"We estimated {quantity} over all {size}, including those without a value."
        )
    return f"We estimated {wording.estimand} of {wording.compared} on {quantity}, from {size}."


def _rows(record: Record, label: PlainWords) -> Iterator[str]:
    data = record.data
    if data.randomized:
        chances = "the same probabilities for all"
        if data.probabilities:
            chances = f"known probabilities that varied ({label(data.probabilities)})"
        yield f"The arms were randomized, with {chances}."
    if data.flow and data.flow.is_narrowed:
        where = f", those with {data.flow.condition}" if data.flow.condition else ""
        yield f"We chose {data.flow.chosen:,} of the data's {data.flow.given:,} rows{where}."
    if data.frequency:
        yield f"Each row of the data stood for {label(data.frequency)} observations."
    unit = "observation" if data.frequency else "row"
    if data.rows_dropped:
        reasons = (
            data.flow.dropped
            if data.flow
            else {"that could not be used": data.rows_dropped}
        )
        dropped = [
            f"{plural(count, unit)} {reason}" for reason, count in reasons.items()
        ]
        yield f"We left out {joined(dropped)}."
    marked = [
        encoding.factor.name
        for encoding in data.design.encoder.encodings
        if encoding.fill is not None
    ]
    if marked:
        yield (
            f"Rows that lacked {_named(list(map(label.covariate, marked)), 'or')} were kept, "
            "with an indicator for the missing values."
        )
    if lost := sum(sum(member.data.lost_rows) for member in record.analyses):
        lost = round(lost / len(record.members)) if record.pooled else lost
        yield (
            f"We kept {plural(lost, unit)} without an outcome, which we took to be missing "
            "at random given the arm and the covariates."
        )
    if trimming := record.trimming:
        rule = f"a cut of {trimming.asked}" if trimming.asked else "a cut"
        if trimming.asked == repr("optimal"):
            rule = "the cut of least variance (Crump et al. 2009)"
        mean = " on average" if record.pooled else ""
        yield (
            f"Trimming on a logistic propensity score, at {rule}, left out "
            f"{plural(trimming.count, unit)}{mean}. "
            "The estimates are for those who remain."
        )
    if data.weights:
        yield f"All fits and estimates used the sampling weights ({label(data.weights)})."
    if data.exposure:
        yield f"Each row counted by its time at risk, {label(data.exposure)}."


def _named(names: list[str], word: str = "and") -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} others"]
    if len(names) > 1 and any("," in name for name in names):
        return f"{'; '.join(names[:-1])}; {word} {names[-1]}"
    return joined(names, word)


def _covariates(record: Record, label: PlainWords) -> Iterator[str]:
    design = record.data.design
    encoder = design.encoder
    if not len(encoder.recipes):
        yield "We adjusted for no covariates."
        return
    used = set().union(*encoder.variables_in(range(len(encoder.recipes))))
    given = dict.fromkeys(
        name for encoding in encoder.encodings for name in encoding.factor.columns
    )
    names = [label(name) for name in given if name in used]
    products = int(encoder.is_interaction.sum())
    among = f", with {plural(products, 'interaction')} among them" if products else ""
    yield (
        f"We adjusted for {plural(len(names), 'covariate')} ({_named(names)}), "
        f"coded as {plural(len(encoder.recipes), 'column')}{among}."
    )
    factors = (encoding.factor for encoding in encoder.encodings)
    if coded := [f.name for f in factors if f.code and not f.name.startswith("C(")]:
        yield f"The formula had {_named(list(map(label.covariate, coded)))}."
    if idle := [label(name) for name in given if name not in used]:
        yield f"No usable column came from {_named(idle, 'or')}."
    kept = (
        " \u00d7 ".join(map(label.covariate, label.covariates_in(term)))
        for term in design.kept
    )
    if design.kept:
        yield f"No penalty was put on {_named(list(dict.fromkeys(kept)))}."


def _sensitivity(kinds: set[str], ratio: str) -> Iterator[str]:
    if "bounds" in kinds:
        compared = (
            ", with the covariates as benchmarks" if "benchmarks" in kinds else ""
        )
        yield (
            "We bounded the effect under unmeasured confounding by the marginal sensitivity "
            f"model (Tan 2006; Dorn et al. 2025){compared}."
        )
    if "trends" in kinds:
        yield (
            "We tested the trends before treatment, and bounded the effect under later "
            "differences of a like size (Rambachan and Roth 2023)."
        )
    if "E-value" in kinds:
        yield f"We give the E-value of the {ratio} (VanderWeele and Ding 2017)."


def _software(record: Record) -> str:
    procedures = [required(member.analysis).provenance for member in record.analyses]
    if not all(procedures):
        return (
            "We used the Python package causalcal. The saved result does not say which version "
            f"fitted it, and version {__version__} wrote this report."
        )
    versions = list(
        dict.fromkeys(required(provenance).version for provenance in procedures)
    )
    return f"We used the Python package causalcal, version {joined(versions)}."


def _sentences(draft: Draft) -> list[str]:
    record, label, wording = draft.record, draft.label, draft.wording
    has_covariates = len(record.data.design.encoder.recipes)
    return [
        _question(record, wording),
        *wording.asked,
        *_rows(record, label),
        *_covariates(record, label),
        *(imputed.methods(record) if record.imputation else ()),
        *(how_fitted.models(record, wording) if has_covariates else ()),
        *wording.afterwards,
        *how_fitted.variance(record, label),
        assumptions(wording, record),
    ]


def add(draft: Draft, each: Sequence[Draft], joint: str) -> list[str]:
    """Its references are returned. What all of several outcomes share is said once."""
    lists = list(map(_sentences, each))
    shared = [
        s for s in lists[0][bool(joint) :] if all(s in others for others in lists)
    ]
    last = [joint, *_sensitivity(draft.analyses, draft.ratio), _software(draft.record)]
    texts = [" ".join(filter(None, [*shared, *last]))]
    draft.heading("Methods")
    draft.parts.append(Paragraph(texts[0], lead="All outcomes." * bool(joint)))
    for one, sentences in zip(each, lists, strict=True) if joint else ():
        texts.append(" ".join(s for s in sentences if s not in shared))
        draft.parts.append(Paragraph(texts[-1], lead=f"{one.topic}."))
    return references_in(" ".join(texts))
