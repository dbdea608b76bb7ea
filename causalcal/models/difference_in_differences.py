"""The effect of a treatment that units adopt at different times, and then keep."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from causalcal.analysis.options import Options
from causalcal.analysis.panel import PanelProcedure
from causalcal.checks.staggered import (
    check_covariates,
    note_lacking_cells,
    rows_left_out,
)
from causalcal.design.adoption import Adoption, read_adoption
from causalcal.design.dataset import Dataset
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError, check_count, check_option
from causalcal.imputation.predictors import Known
from causalcal.inference.analysis import Response
from causalcal.inference.cells import Rules, comparisons_of
from causalcal.models.effect_model import EffectModel
from causalcal.models.sample import Sample, outcome_of
from causalcal.models.two_arms import arms_of
from causalcal.notes import Notes
from causalcal.results.panel import DifferenceInDifferencesResults
from causalcal.solvers.lasso.losses import FAMILIES

_MOST_SPANS = 12


@dataclass(frozen=True)
class _Long(Sample):
    """Its arms are the rows under treatment, and the others."""

    adoption: Adoption
    # Whether a unit's covariates or weights change.
    changing: bool

    def take(self, rows: Any, data: Dataset) -> Self:
        return replace(super().take(rows, data), adoption=self.adoption.take(rows))

    def known(self) -> Known:
        """Its arms are the cohorts. A unit brings its outcome in each span of periods."""
        adoption, outcome = self.adoption, pd.Series(self.responses[0].values)
        cohorts, period = pd.factorize(adoption.start)[0], adoption.period
        outcome -= outcome.groupby([cohorts, period]).transform("mean")
        if (unit := adoption.unit) is None:
            return Known(cohorts, [outcome.to_numpy()], splits=[period])
        spans = period * min(_MOST_SPANS / len(adoption.periods), 1) // 1
        path = outcome.groupby([unit, spans]).mean().unstack()
        path = path.T.fillna(path.mean(axis=1)).to_numpy()[:, unit]
        return Known(cohorts, [outcome.to_numpy(), *path], classes=[period], units=unit)


def _check_roles(arguments: dict[str, Any]) -> None:
    if arguments["time"] is None:
        raise InputError("time is None. Name the column of periods, as in time='year'.")
    if arguments["first_treated"] is None and (
        arguments["treatment"] is None or arguments["unit"] is None
    ):
        raise InputError(
            "The cohorts are not known. For a panel, name the unit and the treatment. Or give "
            "first_treated, the period in which each row's unit or place began, which "
            "repeated cross-sections need."
        )
    if arguments["freq_weights"] is not None:
        raise InputError(
            "DifferenceInDifferences takes no freq_weights. If a row is a place's mean, give "
            "its size as weights. For a table of counts from cross-sections, repeat the rows, "
            "as in data.loc[data.index.repeat(data['n'])]."
        )


class DifferenceInDifferences(EffectModel[DifferenceInDifferencesResults]):
    """The effect of a treatment that is adopted in steps, if trends are otherwise parallel.

    The data are long, with a row for each unit and period. A cohort is the units that begin in
    one period. In each period, its change from a base is compared with that of untreated units
    with the same covariates.

    Parameters
    ----------
    endog, exog, treated
        As in `TreatmentEffect`. A covariate is taken at the earlier of two periods.
    treatment : array or str, optional
        1 in a row that is under treatment. It must not switch off.
    time : array or str
        Numbers, dates, pandas periods or an ordered categorical. They may be uneven.
    unit : array or str, optional
        Who is followed. It is the cluster, unless that is given. Without it the data are
        repeated cross-sections.
    first_treated : array or str, optional
        In place of the treatment, the period in which the row's unit or place began. Never is a
        blank, infinity, a time after the last, or 0 if that is no period.
    controls : {"not_yet", "never"}
        All that are still untreated, or only those that are never treated.
    base : {"universal", "varying"}
        Whether periods before treatment are compared with the last of them, or each with the
        one before.
    anticipation : int
        The periods before treatment that it may already affect.
    {data}
    {imputations}
    {strata}
    {by}

    Examples
    --------
    >>> import numpy as np, pandas as pd, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> unit, year = np.divmod(np.arange(1200), 4)
    >>> law = year > unit % 4
    >>> y = unit + year + 2 * law + rng.normal(size=1200)
    >>> result = cc.DifferenceInDifferences(y, None, law, year, unit=unit).fit()
    >>> result.aggregate("cohort")["estimate"].round().to_dict()
    {1: 2.0, 2: 2.0, 3: 2.0}
    """

    _methods = ("rcal",)
    _estimands = ("ATT",)

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any = None,
        time: Any = None,
        *,
        unit: Any = None,
        first_treated: Any = None,
        controls: str = "not_yet",
        base: str = "universal",
        anticipation: int = 0,
        treated: Any = None,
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
        cluster = unit if cluster is None else cluster
        _check_roles(arguments := dict(locals()))
        check_option("controls", controls, ("not_yet", "never"))
        check_option("base", base, ("universal", "varying"))
        self._rules = Rules(
            controls, base, check_count("anticipation", anticipation, 0)
        )
        self._treated = treated
        named = "treatment", "time", "unit", "first_treated"
        self._roles = tuple(role for role in named if arguments[role] is not None)
        super().__init__(arguments)

    def _prepare(self, spec: Specification, missing: str | None) -> Specification:
        if spec.table.remote is not None:
            raise InputError(
                "DifferenceInDifferences does not take rows on a Dask cluster. Bring the "
                "columns that you need here first, with .compute()."
            )
        notes, roles = Notes(), dict(spec.roles)
        adoption = read_adoption(spec, self._treated, self._rules.anticipation, notes)
        # A blank there means never, and drops no row.
        first = roles.pop("first_treated", None)
        self._before_dropping = adoption, notes, first
        return replace(spec, roles=roles)

    def _read(self, data: Dataset) -> Sample:
        adoption, notes, first = vars(self).pop("_before_dropping")
        data.notes.keep(notes)
        adoption = adoption.take(data.rows)
        roles: dict[str, Any] = {"treatment": (first and first.name, "")}
        if "treatment" in data.specification.roles:
            roles = data.treatment(data.role("treatment"), self._treated).recorded
        self._dates = roles["treatment"][0]
        if left_out := rows_left_out(data, adoption, self._rules, self._dates):
            gone = np.any(list(left_out.values()), axis=0)
            counts = {reason: int(rows.sum()) for reason, rows in left_out.items()}
            flow = replace(data.flow, dropped=data.flow.dropped | counts)
            self._data = data = replace(data.without(gone), flow=flow)
            adoption = adoption.take(np.flatnonzero(~gone))
        changing, family = check_covariates(data, adoption), FAMILIES["gaussian"]
        if adoption.unit is None:
            outcome = outcome_of(data, family)
        else:
            outcome = Response(data.response.name, family, data.outcome(family.name))
        arms = arms_of(adoption.treated.astype(float))
        return _Long(data, arms, [outcome], roles, adoption, changing)

    def _run(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> DifferenceInDifferencesResults:
        assert isinstance(sample, _Long)
        data, adoption, rules = sample.data, sample.adoption, self._rules
        outcome = sample.responses[0].values
        if self._by:
            rows_left_out(data, adoption, rules, self._dates)
        comparisons, lacking = comparisons_of(
            adoption, rules, outcome, data.sampling.cluster, sample.changing
        )
        data = replace(data, notes=Notes(data.notes))
        note_lacking_cells(data, adoption, comparisons, lacking)
        procedure = PanelProcedure(
            data, adoption, rules, outcome, comparisons, options, sample.roles
        )
        return DifferenceInDifferencesResults._with_trends_tested(procedure.run())
