"""The methods, in a paragraph for a paper. Each sentence comes from the result's record."""

from collections.abc import Iterator

from causalcal._version import __version__
from causalcal.errors import joined, plural
from causalcal.present.headline import compared_in, estimand_of, quantity_of
from causalcal.present.plain_words import PlainWords
from causalcal.present.report import how_fitted
from causalcal.present.report.citations import references_in
from causalcal.present.report.document import Paragraph
from causalcal.present.report.draft import Draft
from causalcal.present.survival_wording import censoring
from causalcal.present.wording import assumptions
from causalcal.storage.records import Record, required

_ESTIMANDS = {
    "ATE": "the average effect (ATE)",
    "ATT": "the average effect in the treated (ATT)",
    "ATC": "the average effect in the untreated (ATC)",
    "ATO": "the average effect in the overlap population (ATO)",
    "ITT": "the average effect in the compliers (LATE)",
}
_MOST_NAMED = 30


def _question(record: Record, label: PlainWords) -> Iterator[str]:
    data, quantity = record.data, quantity_of(record, label)
    size = plural(data.nobs, "observation")
    if not (data.treatment or data.arms):
        yield f"We estimated {quantity} over all {size}, including those without a value."
        return
    asked = [_ESTIMANDS[estimand_of(record)]]
    if {"ATE", "ATT"} <= set(required(record.effects).shown):
        asked.append(_ESTIMANDS["ATT"])
    treatment = compared_in(record, label)
    yield f"We estimated {joined(asked)} of {treatment} on {quantity}, from {size}."
    if estimand_of(record) == "ATO":
        yield (
            "That population counts each person by how much their treatment was in doubt, so "
            "the effect does not speak for those who nearly always had the same treatment. "
            "Table 1 describes it after weighting."
        )
    survival = record.analyses[0].survival
    if survival and (ended := censoring(survival, label)):
        yield f"Those recorded as {ended} were censored."
    if data.arms:
        others = plural(len(data.arm_names) - 1, "other arm")
        yield f"We compared {others} with {label.arm(data.arms[1])}."
    if data.instrument:
        yield (
            f"The instrument was {label(data.instrument[0])}, and the estimate is the ratio of "
            "its adjusted effects on the outcome and on the treatment."
        )
    if data.by:
        yield (
            f"Each of the {len(data.groups)} subgroups by {joined(list(map(label, data.by)))} "
            "was fitted separately, with no correction for multiple comparisons."
        )


def _rows(record: Record, label: PlainWords) -> Iterator[str]:
    data = record.data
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
        own.factor.name for own in data.design.encoder.encodings if own.fill is not None
    ]
    if marked:
        yield (
            f"Rows that lacked {_named(list(map(label.covariate, marked)), 'or')} were kept, "
            "with an indicator for the missing values."
        )
    if lost := sum(sum(own.data.lost_rows) for own in record.analyses):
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
        name for own in encoder.encodings for name in own.factor.columns
    )
    names = [label(name) for name in given if name in used]
    products = int(encoder.is_interaction.sum())
    among = f", with {plural(products, 'interaction')} among them" if products else ""
    yield (
        f"We adjusted for {plural(len(names), 'covariate')} ({_named(names)}), "
        f"coded as {plural(len(encoder.recipes), 'column')}{among}."
    )
    if idle := [label(name) for name in given if name not in used]:
        yield f"No usable column came from {_named(idle, 'or')}."
    kept = (
        " \u00d7 ".join(map(label.covariate, label.covariates_in(own)))
        for own in design.kept
    )
    if design.kept:
        yield f"No penalty was put on {_named(list(dict.fromkeys(kept)))}."


def _sensitivity(kinds: set[str]) -> Iterator[str]:
    if "bounds" in kinds:
        compared = (
            ", with the covariates as benchmarks" if "benchmarks" in kinds else ""
        )
        yield (
            "We bounded the effect under unmeasured confounding by the marginal sensitivity "
            f"model (Tan 2006; Dorn et al. 2025){compared}."
        )
    if "E-value" in kinds:
        yield "We give the E-value of the risk ratio (VanderWeele and Ding 2017)."


def _software(record: Record) -> str:
    procedures = [required(own.analysis).procedure for own in record.analyses]
    if not all(procedures):
        return (
            "We used the Python package causalcal. The saved result does not say which version "
            f"fitted it, and version {__version__} wrote this report."
        )
    versions = list(dict.fromkeys(required(own).version for own in procedures))
    return f"We used the Python package causalcal, version {joined(versions)}."


def _for_the_author(record: Record) -> Iterator[str]:
    """What a paper must say, and a result cannot know."""
    if record.pooled:
        yield "which values were missing, and how they were imputed"
    if estimand_of(record) == "ATO":
        yield "why you chose the overlap population, and who is hardly in it"


def add(draft: Draft) -> list[str]:
    """Its references are returned."""
    record, label = draft.record, draft.label
    sentences = [
        *_question(record, label),
        *_rows(record, label),
        *_covariates(record, label),
        *how_fitted.models(record, label),
        *how_fitted.variance(record, label),
        assumptions(draft.result._wording(), record),
        *_sensitivity(draft.analyses),
        _software(record),
    ]
    draft.heading("Methods")
    if to_add := "; ".join(_for_the_author(record)):
        draft.parts.append(Paragraph(f"[To add: {to_add}.]", "warning"))
    draft.paragraph(text := " ".join(sentences))
    return references_in(text)
