"""The effects of a treatment with several arms: each arm carried to each other."""

from typing import Any

import numpy as np

from causalcal.analysis.options import Options, family_of
from causalcal.analysis.procedure import Procedure
from causalcal.checks.sizes import check_rows
from causalcal.data.roles import find_label, label_texts
from causalcal.errors import InputError, check_option, listing, show
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.estimands import Estimand, Mean, Question, pairs_for
from causalcal.models import two_arms
from causalcal.models.effect_model import EffectModel
from causalcal.results.multi_arm import MultiArmResults

MOST_ARMS = 20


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
    {data}
    {strata}
    {lost}

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> x, drug = rng.normal(size=600), rng.choice(["a", "b", "c"], 600)
    >>> y = x + (drug == "c") + rng.normal(size=600)
    >>> list(cc.MultiArmEffect(y, {"x": x}, drug, reference="b").fit().params.index)
    ['mu[a]', 'mu[b]', 'mu[c]', 'ATE[a]', 'ATE[c]']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        *,
        reference: Any = None,
        family: Any = "gaussian",
        exposure: Any = None,
        keep: Any = None,
        interactions: bool = False,
        min_nonzero: float = 0,
        weights: Any = None,
        freq_weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        missing: str | None = None,
        subset: Any = None,
        missing_outcome: str = "drop",
    ) -> None:
        loss = family_of(family, exposure)
        roles = {
            "treatment": treatment,
            "exposure": exposure,
            "weights": weights,
            "freq_weights": freq_weights,
            "cluster": cluster,
            "strata": strata,
        }
        lost = two_arms.lost_outcome(missing_outcome)
        super().__init__(
            endog, exog, roles, interactions, min_nonzero, missing, subset, keep, lost
        )
        data, column = self._data, self._data.role("treatment")
        codes, labels = data.classes(["treatment"], "treatment", "arms", MOST_ARMS)
        place = 0 if reference is None else find_label(reference, labels)
        if place is None:
            raise InputError(
                f"reference={show(reference)} is not a value of the treatment "
                f"{column.name!r} in the rows used. Use one of {listing(labels, MOST_ARMS)}."
            )
        self._reference = place
        self._arms = len(labels)
        self._outcome = self._read_outcome(loss)
        phrases = tuple(f"the arm {label!r}" for label in labels)
        arms = Groups(tuple(label_texts(labels)), codes, tuple(labels), phrases)
        self._groups, self._members = two_arms.with_lost(arms, self._outcome)
        cure = "Merge it with a similar arm, or leave it out with subset=."
        for arm, phrase in enumerate(phrases):
            check_rows(int(np.sum(self._groups.codes == arm)), phrase, cure, data.notes)

    def _question(self, estimand: str | None) -> Question:
        check_option("estimand", estimand, (None, "ATE", "ATT"))
        names, base = self._groups.names, self._reference
        mu = [Mean(arm, tuple(range(len(names)))) for arm in range(self._arms)]
        others = [arm for arm in range(self._arms) if arm != base]
        on_own = {
            f"ATT[{names[b]}]": Mean(b, self._members[b]) - Mean(base, self._members[b])
            for b in others
        }
        shown: dict[str, Estimand] = {f"mu[{names[mean.source]}]": mean for mean in mu}
        shown |= {f"ATE[{names[b]}]": mu[b] - mu[base] for b in others}
        weightings = {"ATE": tuple(mu)} | {
            name: e.means[::-1] for name, e in on_own.items()
        }
        if estimand == "ATT":
            shown = dict(on_own)
            del weightings["ATE"]
        effects = {**shown, **on_own}
        return Question(pairs_for(effects, names), effects, list(shown), weightings)

    def _fit(self, estimand: str | None, options: Options) -> MultiArmResults:
        data, groups = self._data, self._groups
        analysis = Analysis(data, groups, [self._outcome], self._question(estimand))
        arms = data.role("treatment").name, groups.names[self._reference]
        return MultiArmResults(Procedure(analysis, options, {"arms": arms}).run())
