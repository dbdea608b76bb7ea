"""What is said of the data before anything is fitted."""

from numbers import Integral
from typing import Any

from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, plural, sentence
from causalcal.inference.analysis import Analysis
from causalcal.notes import Code, Notes

_FEW_CLUSTERS, _FEWEST_TO_SEARCH = 30, 5
_FEWEST_ROWS, _FEW_ROWS = 5, 20
_SEVERAL_CLUSTERS = (
    " The variance comes from how clusters differ, so it needs several in each arm, and 30 "
    "to be reliable. If the rows are independent, leave out cluster."
)


def check_rows(count: int, phrase: str, cure: str, notes: Notes) -> None:
    """For one of many arms or subgroups, of which a rare one is easily overlooked."""
    if count < _FEWEST_ROWS:
        size = f"only {plural(count, 'row')}" if count else "no rows"
        raise InputError(
            f"{sentence(phrase)} has {size} with an outcome, too few to fit. {cure}"
        )
    if count < _FEW_ROWS:
        notes.warn(
            "few_rows",
            "{arm} has only {rows:row} with an outcome, so do not trust the intervals that use "
            "it.",
            cure,
            arm=phrase,
            rows=count,
        )


def check_sizes(analysis: Analysis, notes: Notes, hc3: bool = False) -> None:
    """Refuse an arm without a variance, and note one with few clusters."""
    sampling, unit = analysis.sampling, analysis.sampling.unit
    if sampling.n_strata and sampling.df < 1:
        raise InputError(
            f"These rows have only one {unit} in each stratum, which leaves no degrees of "
            "freedom for an interval. Use more of the sample."
        )
    groups = analysis.groups
    for arm in analysis.arms:
        phrase, n_rows = groups.phrase(arm), groups.sizes[arm]
        size = sampling.count(groups.codes == arm)
        if size < 2:
            raise InputError(
                f"{sentence(phrase)} has only 1 {unit}, too few for the folds or for a "
                f"standard error. It needs at least 2 {unit}s."
                + (_SEVERAL_CLUSTERS if sampling.n_clusters else "")
            )
        if n_rows < 2 * _FEWEST_ROWS:
            notes.warn(
                "tiny_arm",
                "{arm} has only {rows:row}. The intervals are for large samples, so do not "
                "trust them.",
                arm=phrase,
                rows=n_rows,
            )
        if sampling.n_clusters and size < _FEW_CLUSTERS:
            notes.add(
                "few_clusters",
                "{arm} has only {clusters} clusters. With fewer than {enough}, intervals tend "
                "to be too narrow" + ("." if hc3 else ", and less so with {hc3}."),
                arm=phrase,
                clusters=size,
                enough=_FEW_CLUSTERS,
                hc3=Code('cov_type="HC3"', "HC3 standard errors"),
            )


def note_missing_outcomes(analysis: Analysis, notes: Notes) -> None:
    if len(analysis.arms) < len(analysis.groups.names):
        notes.add(
            "lost_outcomes",
            "The outcome must not be missing through censoring, as 'died within five years' "
            "is for those followed for less. An early event is always seen, so such an outcome "
            "is not missing at random, and the estimates are biased even in a trial.",
            "Use SurvivalEffect for it.",
        )


def warn_of_high_powers(data: Dataset, notes: Notes) -> None:
    for chain in data.stored.powers.beyond_repair:
        notes.warn(
            "high_powers",
            "{columns!r:8} are so nearly collinear that the highest powers are lost in "
            "rounding, and are not adjusted for.",
            "Take powers of the centred variable, as in I(center(x)**4), or use a spline.",
            columns=[data.design.names[j] for j in chain],
        )


def too_small_to_search(analysis: Analysis, cv: Any, notes: Notes) -> list[int]:
    """The groups of lost rows that are too small to search for a penalty."""
    groups, sampling, found = analysis.groups, analysis.sampling, []
    least = max(int(cv) if isinstance(cv, Integral) else 0, _FEWEST_TO_SEARCH)
    for group in range(len(groups.names) - len(groups.lost), len(groups.names)):
        if (size := sampling.count(groups.codes == group)) < least:
            found.append(group)
            notes.add(
                "too_few_to_search",
                "With {units}, {arm} are too few to search for a penalty. The weights towards "
                "them take the largest, so only the outcome fits adjust for their covariates.",
                units=plural(size, sampling.unit),
                arm=groups.phrase(group),
            )
    return found
