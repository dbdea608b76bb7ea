"""`pool`, and the pooled result that has curves."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from causalcal.errors import InputError, listing
from causalcal.inference.curve import Curve, pooled_curve
from causalcal.notes import Notes
from causalcal.results.curve_views import CurveViews
from causalcal.results.estimated import EstimateResults
from causalcal.results.poolable import check_poolable, note_other_covariates
from causalcal.results.pooled import PooledResults, pooled
from causalcal.storage.records import (
    SurvivalRecord,
    required,
)


class PooledSurvivalResults(PooledResults, CurveViews, kind="pooled survival effects"):
    """A pooled result with `curves` and `plot_curves`, which are pooled time by time.

    The numbers at risk are the means over the imputations.
    """

    @property
    def _survival(self) -> SurvivalRecord:
        return required(self._record.members[0].survival)

    def _curve(self, name: str) -> Curve:
        return pooled_curve([member._curve(name) for member in self._members])

    def _at_risk(self, times: Any) -> pd.DataFrame:
        tables = [member._at_risk(times) for member in self._members]
        return (sum(tables[1:], tables[0]) / len(tables)).round().astype(int)


def _listed(results: Any) -> list[EstimateResults]:
    if isinstance(results, Mapping):
        results = results.values()
    several = isinstance(results, Iterable) and not isinstance(
        results, str | pd.DataFrame
    )
    listed = list(results) if several else [results]
    for number, result in enumerate(listed):
        if isinstance(result, PooledResults):
            raise InputError(
                f"results[{number}] is pooled already. Pass its .results instead."
            )
        if isinstance(result, EstimateResults) and result._record.outcomes:
            raise InputError(
                "Pool each outcome first, and then combine the pooled results."
            )
        if not isinstance(result, EstimateResults):
            raise InputError(
                f"results[{number}] is a {type(result).__name__}, and not the result of an "
                "effect or a mean. Fit each imputation, as in pool([ccf.treatment_effect("
                "formula, frame, 't').fit_adaptive() for frame in imputed])."
            )
    if len(listed) < 2:
        raise InputError(
            f"pool needs the results of at least 2 imputations, and has {len(listed)}. One "
            "alone takes its imputed values as known. Make 20 or more."
        )
    if len(kinds := dict.fromkeys(type(own).__name__ for own in listed)) > 1:
        raise InputError(
            f"The results differ in their kind: {listing(kinds)}. Use one model."
        )
    return listed


def pool(results: Iterable[Any]) -> PooledResults:
    """Pool the results of several imputations by Rubin's rules.

    Parameters
    ----------
    results : list
        From the same model and the same call of `fit` or `fit_adaptive` on each imputation.
        They may have been saved, or have had their data removed.

    Returns
    -------
    PooledResults

    Raises
    ------
    InputError
        If they differ in their question or in their rows, or there is only one.

    Warns
    -----
    DataWarning
        If some are the same, as when one imputation was fitted again and again.

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> x, t = rng.normal(size=300), rng.random(300) < 0.5
    >>> y, gaps = x + t + rng.normal(size=300), rng.random(300) < 0.2
    >>> imputed = [np.where(gaps, rng.normal((y - t) / 2, 0.5**0.5), x) for _ in range(3)]
    >>> pooled = cc.pool([cc.TreatmentEffect(y, own, t).fit(penalty=0) for own in imputed])
    >>> list(pooled.effects("ATE").columns[-2:])
    ['df', 'fmi']
    """
    listed, notes = _listed(results), Notes()
    members = [result._record for result in listed]
    check_poolable(members)
    note_other_covariates(members, notes)
    parts = [result._params for result in listed]
    distinct = len(
        np.unique([np.append(part.values, part.std_err) for part in parts], axis=0)
    )
    if distinct < len(parts):
        notes.warn(
            "identical_imputations",
            "Of the {count} results, only {distinct} {verb} distinct. Identical ones show none "
            "of the doubt about the missing values, so the intervals are too narrow.",
            "Check that each was fitted to its own imputation, made with its own random "
            "numbers, and that the model uses an imputed column.",
            count=len(parts),
            distinct=distinct,
            verb="is" if distinct == 1 else "are",
        )
    return pooled(listed, notes)
