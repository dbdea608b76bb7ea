"""The effect of a treatment on those whom a binary instrument moves to take it."""

from dataclasses import replace
from typing import Any

import numpy as np

from causalcal.analysis.options import Options, family_of
from causalcal.analysis.procedure import Procedure
from causalcal.data.roles import label_texts
from causalcal.design.dataset import Dataset
from causalcal.inference.analysis import Analysis, Groups, Response
from causalcal.inference.estimands import Estimand, Mean, Question, Quotient, pairs_for
from causalcal.inference.weak_instrument import LEAST_Z, is_weak
from causalcal.models.effect_model import EffectModel
from causalcal.models.sample import Sample, outcome_of
from causalcal.notes import Notes
from causalcal.results.instrumented import InstrumentedResults
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.storage.records import Record, required

_EVERYONE = 0, 1
OUTCOME, TREATMENT = 0, 1
_ITT, _COMPLIERS = (
    Mean(1, _EVERYONE, r) - Mean(0, _EVERYONE, r) for r in (OUTCOME, TREATMENT)
)
_EFFECTS: dict[str, Estimand] = {
    "ITT": _ITT,
    "compliers": _COMPLIERS,
    "LATE": Quotient(_ITT, _COMPLIERS),
}


def _with_cautions(record: Record) -> Record:
    notes, (name, encouraged) = Notes(record.notes), required(record.data.instrument)
    parts = required(record.effects).estimates.select(["ITT", "compliers"])
    share, error = parts.values[1], parts.std_err[1]
    if is_weak(parts):
        notes.warn(
            "weak_instrument",
            "The instrument {column!r} is weak: it moves the share treated by {share:.3g}, "
            "with a standard error of {error:.3g}, and a z below {least}. Do not trust "
            "the LATE's usual interval.",
            "Report robust_interval().",
            column=name,
            share=share,
            error=error,
            least=LEAST_Z,
        )
    elif share < 0:
        notes.warn(
            "instrument_discourages",
            "{column} = {value} makes the treatment less likely, so compliers and the ITT "
            "have the opposite signs. The LATE is not affected.",
            f"Use encouraged={record.data.labels[0]!r}.",
            severity="caution",
            column=name,
            value=encouraged,
        )
    return replace(record, notes=notes)


class InstrumentedEffect(EffectModel[InstrumentedResults]):
    """The local average treatment effect, from a binary instrument.

    Parameters
    ----------
    endog, exog, treatment, treated, family
        As in `TreatmentEffect`.
    instrument : array or str
        The instrument, with two values. A string names a column.
    encouraged : optional
        Its value that favours the treatment. Not needed for 0/1, Boolean or yes/no.
    {exposure}
    {data}
    {imputations}
    {strata}
    {by}

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> x, hidden, z = rng.normal(size=2000), rng.normal(size=2000), rng.random(2000) < 0.5
    >>> t = hidden + 2 * z > 1
    >>> result = cc.InstrumentedEffect(t + x + hidden, {"x": x}, t, z).fit()
    >>> ((lower, upper),) = result.robust_interval()
    >>> lower < 1 < upper
    True
    """

    _estimands = ("LATE",)
    _roles = ("treatment", "instrument")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        instrument: Any,
        *,
        treated: Any = None,
        encouraged: Any = None,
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
        imputations: int = 20,
        subset: Any = None,
        by: Any = None,
    ) -> None:
        self._family = family_of(family, exposure)
        self._treated, self._encouraged = treated, encouraged
        super().__init__(locals())

    def _read(self, data: Dataset) -> Sample:
        cure = "If it is continuous, cut it in two. "
        treatment = data.treatment(data.role("treatment"), self._treated, cure=cure)
        z = data.treatment(
            data.role("instrument"),
            self._encouraged,
            "instrument",
            "encouraged",
            cure=cure,
        )
        names = tuple(f"{z.name} = {text}" for text in label_texts(z.labels))
        phrases = tuple(f"the arm with {name}" for name in names)
        arms = Groups(names, z.values.astype(np.intp), z.labels, phrases)
        taken = Response(treatment.name, BINOMIAL, treatment.values)
        roles = {"treatment": treatment.described, "instrument": z.described}
        return Sample(data, arms, [outcome_of(data, self._family), taken], roles)

    def _run(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> InstrumentedResults:
        pairs = [
            replace(pair, subject=sample.responses[pair.response].name)
            for pair in pairs_for(_EFFECTS, sample.arms.names)
        ]
        question = Question(pairs, _EFFECTS, list(_EFFECTS), {"ITT": _ITT.means[::-1]})
        analysis = Analysis(sample.data, sample.arms, sample.responses, question)
        record = Procedure(analysis, options, sample.roles).run()
        return InstrumentedResults(_with_cautions(record))
