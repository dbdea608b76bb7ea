"""What a result says of the values that its model imputed."""

from collections.abc import Iterator

import numpy as np

from causalcal.errors import joined, plural, sentence
from causalcal.present.plain_words import PlainWords
from causalcal.storage.records import ImputationRecord, Record, required

_MOST_ARMS = 4
_MODELS = {
    "number": "predictive mean matching for numbers",
    "flag": "logistic regression for two values",
    "ordered": "sequential logistic regression for ordered levels",
    "unordered": "multinomial logistic regression for unordered levels",
}


def gaps_table(
    record: ImputationRecord, label: PlainWords, most: int
) -> list[list[str]]:
    """How much of each covariate was missing, the `most` incomplete first, under a head."""
    sizes = np.array(list(record.arms.values()))
    by_arm = len(sizes) <= _MOST_ARMS
    arms = (
        map(label.arm, record.arms) if by_arm else ("least in an arm", "most in an arm")
    )
    lines = [["Missing, and imputed", *map(sentence, ("all", *arms))]]
    for k in np.argsort(-record.gaps.sum(axis=1), kind="stable")[:most]:
        gaps = record.gaps[k]
        shown = range(len(sizes)) if by_arm else np.argsort(gaps / sizes)[[0, -1]]
        counts = [(gaps.sum(), sizes.sum()), *((gaps[j], sizes[j]) for j in shown)]
        cells = [f"{count:,} ({count / size:.1%})" for count, size in counts]
        lines.append([label(record.columns[k]), *cells])
    if (rest := len(record.columns) - most) > 0:
        lines.append([f"and {rest:,} with no more", *[""] * (len(lines[0]) - 1)])
    return lines


def methods(whole: Record) -> Iterator[str]:
    """The sentences of a methods paragraph."""
    record, data, first = required(whole.imputation), whole.data, whole.analyses[0]
    models = [words for kind, words in _MODELS.items() if kind in record.kinds]
    cycles = "one pass, as the pattern of gaps was monotone"
    if record.cycles > 1:
        cycles = f"{record.cycles} cycles"
    yield (
        f"We imputed the missing values of {plural(len(record.columns), 'covariate')} "
        f"{len(whole.members)} times by chained equations (van Buuren 2007; {cycles}; seed "
        f"{record.seed}), with {joined(models)}, all with ridge priors."
    )
    used = ["the outcome"]
    if first.survival:
        used = [
            "the status",
            "the Nelson-Aalen cumulative hazard (White and Royston 2009)",
        ]
    used += ["the treatment"] * bool(data.treatment or data.arms)
    used += ["the instrument"] * bool(data.instrument)
    used += ["the sampling weights"] * bool(data.weights) + ["the strata"] * bool(
        data.strata
    )
    used += ["a random intercept for each cluster"] * bool(data.clusters)
    covariates = "the other covariates"
    if record.left_out:
        covariates += (
            f", but for the {plural(record.left_out, 'column')} that predicted least"
        )
    yield f"We imputed from {joined([*used, covariates])}."
    arm = "cohort" if first.panel else "arm" if data.treatment or data.arms else "group"
    apart = sum(record.within_arms)
    if apart == len(record.columns):
        yield f"The imputation models were fitted within each {arm}."
    else:
        some = f"within each {arm} for {plural(apart, 'covariate')}, and otherwise "
        yield (
            f"The imputation models were fitted {some * bool(apart)}to all {arm}s together "
            f"where one had too few values, with the outcome's slope varying by {arm}."
        )
