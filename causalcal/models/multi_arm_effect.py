"""The effects of a treatment with several arms: each arm carried to each other."""

from typing import Any

from causalcal.analysis.options import Options, family_of
from causalcal.analysis.procedure import Procedure
from causalcal.checks.sizes import check_rows
from causalcal.data.roles import find_label, label_texts
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, listing, show
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.estimands import Estimand, Mean, Question, pairs_for
from causalcal.models.effect_model import EffectModel
from causalcal.models.sample import Sample, outcome_of
from causalcal.models.two_arms import lost_outcome, with_lost
from causalcal.results.multi_arm import MultiArmResults

MOST_ARMS = 20


def read_arms(data: Dataset, reference: Any) -> tuple[Groups, dict[str, Any]]:
    """Also the roles that a summary names."""
    column = data.role("treatment")
    codes, labels = data.classes(["treatment"], "treatment", "arms", MOST_ARMS)
    place = 0 if reference is None else find_label(reference, labels)
    if place is None:
        raise InputError(
            f"reference={show(reference)} is not a value of the treatment "
            f"{column.name!r} in the rows used. Use one of {listing(labels, MOST_ARMS)}."
        )
    phrases = tuple(f"the arm {label!r}" for label in labels)
    arms = Groups(tuple(label_texts(labels)), codes, tuple(labels), phrases)
    return arms, {"arms": (column.name, arms.names[place])}


def check_arms(data: Dataset, groups: Groups, count: int) -> None:
    """The arms are the first so many of the groups."""
    cure = "Merge it with a similar arm, or leave it out with subset=."
    for arm in range(count):
        check_rows(
            int(groups.sizes[arm]), f"the arm {groups.labels[arm]!r}", cure, data.notes
        )


def _question(
    estimand: str | None,
    names: tuple[str, ...],
    members: list[tuple[int, ...]],
    base: int,
    is_trial: bool,
) -> Question:
    """`members` has the groups of each arm, and `base` is the reference."""
    mu = [Mean(arm, tuple(range(len(names)))) for arm in range(len(members))]
    others = [arm for arm in range(len(members)) if arm != base]
    on_own = {
        f"ATT[{names[b]}]": Mean(b, members[b]) - Mean(base, members[b]) for b in others
    }
    shown: dict[str, Estimand] = {f"mu[{names[mean.source]}]": mean for mean in mu}
    shown |= {f"ATE[{names[b]}]": mu[b] - mu[base] for b in others}
    weightings = {"ATE": tuple(mu)} | {
        name: e.means[::-1] for name, e in on_own.items()
    }
    if estimand == "ATT":
        shown = dict(on_own)
        del weightings["ATE"]
    elif is_trial:
        on_own, weightings = {}, {"ATE": tuple(mu)}
    effects = {**shown, **on_own}
    return Question(pairs_for(effects, names), effects, list(shown), weightings)


class MultiArmEffect(EffectModel[MultiArmResults]):
    """The mean outcome under each of several treatments, and their contrasts with one.

    Parameters
    ----------
    endog, exog, family
        As in `TreatmentEffect`.
    treatment : array or str
        Each row's arm, of which there may be 20. A string names a column.
    reference : optional
        The arm that the others are compared with. By default the first, in a
        categorical's order or else in sorted order.
    {exposure}
    {randomized}
    {data}
    {imputations}
    {strata}
    {lost}
    {by}

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> x, drug = rng.normal(size=600), rng.choice(["a", "b", "c"], 600)
    >>> y = x + (drug == "c") + rng.normal(size=600)
    >>> list(cc.MultiArmEffect(y, {"x": x}, drug, reference="b").fit().params.index)
    ['mu[a]', 'mu[b]', 'mu[c]', 'ATE[a]', 'ATE[c]']
    """

    _estimands = ("ATE", "ATT")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        reference: Any = None,
        family: Any = "gaussian",
        exposure: Any = None,
        randomized: Any = None,
        keep: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        freq_weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str | None = None,
        imputations: int = 20,
        subset: Any = None,
        missing_outcome: str = "drop",
        by: Any = None,
    ) -> None:
        self._family, self._reference = family_of(family, exposure), reference
        super().__init__(locals(), lost_outcome(locals()))

    def _read(self, data: Dataset) -> Sample:
        arms, roles = read_arms(data, self._reference)
        outcome = outcome_of(data, self._family)
        check_arms(data, with_lost(arms, outcome)[0], len(arms.names))
        return Sample(data, arms, [outcome], roles)

    def _run(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> MultiArmResults:
        groups, members = with_lost(sample.arms, sample.responses[0])
        base = groups.names.index(sample.roles["arms"][1])
        question = _question(
            estimand, groups.names, members, base, groups.chances is not None
        )
        analysis = Analysis(sample.data, groups, sample.responses, question)
        return MultiArmResults(Procedure(analysis, options, sample.roles).run())
