"""The methods paragraph's sentences on the models, their penalties, and the variance."""

from collections.abc import Iterable, Iterator

from causalcal.errors import plural
from causalcal.present.descriptions import Wording, has_known_odds, small_effects_in
from causalcal.present.plain_words import PlainWords
from causalcal.storage.records import FitRecord, Provenance, Record, required

_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
# By method, how the outcome's regression is weighted.
_WEIGHTINGS = {
    "rcal": ", weighted by the inverse odds of being {}",
    "rml": "",
    "rwcal": ", which came first and weighted the calibration",
    "two-step": ", before the calibration and again with its weights (Ghosh and Tan 2022)",
}


def _fits_by_role(record: Record) -> dict[str, list[FitRecord]]:
    pairs = (pair for part in record.analyses for pair in required(part.analysis).pairs)
    return {
        "propensity": [pair.propensity for pair in pairs if not has_known_odds(record)],
        "outcome": [fit for part in record.analyses for fit in part.outcome_fits],
    }


def lasso_or_not(fits: Iterable[FitRecord]) -> str:
    return "unpenalized" if all(map(_is_unpenalized, fits)) else "lasso"


def _is_unpenalized(fit: FitRecord) -> bool:
    return fit.rule == "fixed" and fit.penalty == 0


def _rule(fit: FitRecord, procedures: list[Provenance | None]) -> str:
    if fit.rule in ("fixed", "largest"):
        return "fixed"
    way = "approximate leave-one-out cross-validation (Rad and Maleki 2020)"
    if fit.rule.startswith("cv"):
        way = "cross-validation"
        (folds, seed), *others = {
            (provenance.folds, provenance.seed) if provenance else (None, None)
            for provenance in procedures
        }
        if folds and not others:
            way = f"{folds}-fold cross-validation with seed {seed}"
    return f"chosen by {way}" + (
        ", with the one-standard-error rule" if "1se" in fit.rule else ""
    )


def _penalties(record: Record) -> Iterator[str]:
    procedures, ways = (
        [required(member.analysis).provenance for member in record.analyses],
        {},
    )
    for role, fits in _fits_by_role(record).items():
        rules = dict.fromkeys(
            _rule(fit, procedures) for fit in fits if not _is_unpenalized(fit)
        )
        if rules:
            ways[role] = " or ".join(rules)
    if len(ways) == 2 and len(set(ways.values())) == 1:
        yield f"The penalties were {ways['outcome']}."
    else:
        for role, way in ways.items():
            yield f"The {role} models' penalties were {way}."


def _search(record: Record) -> Iterator[str]:
    counts = sorted(len(member.data.design.added) for member in record.analyses)
    added = plural(counts[-1], "term") if counts[-1] else "no term"
    if counts[0] < counts[-1]:
        added = f"{counts[0]} to {added} to each fit"
    yield f"A stepwise search for steps, changes of slope and interactions added {added}."


def outcome_model(
    record: Record,
    label: PlainWords,
    within: str | None = None,
    state: str = "in that arm",
) -> Iterator[str]:
    """Of fits by a GLM. They are `within` each arm by default, whose rows are in a `state`."""
    first, lasso = record.analyses[0], lasso_or_not(_fits_by_role(record)["outcome"])
    analysis = required(first.analysis)
    weighting = _WEIGHTINGS[analysis.method].format(state)
    if analysis.in_overlap or (
        has_known_odds(record) and not record.data.probabilities
    ):
        weighting = ""
    regression, arms = _REGRESSIONS[analysis.family], first.data.arm_names
    if within is None:
        sources = {pair.propensity.source for pair in analysis.pairs}
        within = "each arm"
        if len(sources) < len(arms):
            within = f"one arm ({label.arm(arms[sources.pop()])})"
    if analysis.adaptive:
        yield (
            f"The outcome was fitted by one ridge {regression} regression on all rows that had "
            f"it, and then in {within} by a {lasso} correction{weighting}."
        )
    else:
        model = f"{lasso} {regression} regression"
        yield f"The outcome was fitted in {within} by {model}{weighting}."
    if count := small_effects_in(record):
        yield (
            f"Up to {count:,} columns that each mattered a little were fitted together by "
            "ridge regression, with a strength from restricted maximum likelihood, and the "
            "weights were adjusted to balance them (Athey et al. 2018)."
        )


def models(record: Record, wording: Wording) -> Iterator[str]:
    fits = _fits_by_role(record)
    if required(record.analyses[0].analysis).adaptive:
        yield from _search(record)
    if has_known_odds(record):
        yield from wording.outcome_model
        yield from _penalties(record)
        yield (
            "Its predictions served only for precision, in an augmented estimator with the "
            "known probabilities (Tsiatis et al. 2008; Lin 2013)."
        )
        return
    lasso = lasso_or_not(fits["propensity"])
    if fits["propensity"][0].loss == "calibration":
        yield (
            f"The propensity score was fitted by {lasso} calibration, a logistic model whose "
            "loss balances the covariates."
        )
    else:
        yield f"The propensity score was fitted by {lasso} logistic regression."
    yield from wording.outcome_model
    yield from _penalties(record)
    weights = "inverse probability weighting (Tan 2020)"
    if required(record.analyses[0].analysis).in_overlap:
        weights = "overlap weighting (Li et al. 2018; Tan 2020)"
    yield f"The models were combined by augmented {weights}, and no weight was truncated."


def variance(record: Record, label: PlainWords) -> Iterator[str]:
    data, procedure = record.data, required(record.analyses[0].analysis).provenance
    text = "Standard errors come from the influence function"
    if required(record.effects).cov_type == "HC3":
        text += ", with the package's approximation to the jackknife (HC3)"
    design = []
    if data.clusters:
        column = (
            f" of {label(procedure.cluster)}" if procedure and procedure.cluster else ""
        )
        design.append(plural(data.clusters, "cluster") + column)
    if data.strata:
        design.append(f"{data.n_strata:,} strata of {label(data.strata)}")
    yield f"{text}."
    if design:
        yield f"They allow for {' within '.join(design)}, and intervals use the t distribution."
    if record.pooled:
        yield (
            f"We analysed each of {len(record.members)} imputed data sets in this way, and "
            "pooled them by Rubin's rules (Rubin 1987; Barnard and Rubin 1999), which assume "
            "values that are missing at random."
        )
    if record.imputation and required(record.analyses[0].analysis).adaptive:
        yield (
            "The terms that the search found in the first data set were used in all that had "
            "the same rows."
        )
