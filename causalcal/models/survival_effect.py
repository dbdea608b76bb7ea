"""The effect of a treatment on the time to an event."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from causalcal.analysis.options import Options
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.time_to_event import SurvivalProcedure
from causalcal.checks.clock import (
    warn_of_filled_times,
    warn_of_immortal_time,
    warn_of_late_entry,
)
from causalcal.checks.copies import warn_of_giveaways
from causalcal.checks.follow_up import check_horizon
from causalcal.checks.repeats import warn_of_repeats
from causalcal.checks.several_rows import warn_of_several_rows
from causalcal.data.columns import Column
from causalcal.data.follow_up import CENSORED, EVENT, FollowUp, read_follow_up
from causalcal.design.dataset import Dataset
from causalcal.design.landmark import at_landmark, note_the_landmark
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError, plural
from causalcal.imputation.predictors import Known
from causalcal.inference.analysis import Analysis, Groups, Response
from causalcal.inference.estimands import Estimand, Mean, Question, pairs_for
from causalcal.inference.survival.risks import RISK, TIME_FREE, suffixes
from causalcal.models.effect_model import EffectModel
from causalcal.models.multi_arm_effect import check_arms, read_arms
from causalcal.models.sample import Sample
from causalcal.models.trials import is_trial
from causalcal.models.two_arms import arms_of, run_trimmed
from causalcal.results.survival import MultiArmSurvivalResults, SurvivalResults
from causalcal.solvers.lasso.losses import BINOMIAL, FAMILIES

# By estimand, the arms that it is about.
_OVER = {"ATE": (0, 1), "ATT": (1,), "ATC": (0,), "ATO": (0, 1)}


def _question(estimand: str, sample: Sample) -> Question:
    arms, several = sample.arms.names, "arms" in sample.roles
    base = arms.index(sample.roles["arms"][1]) if several else 0
    of_means, of_contrasts = suffixes(arms, base, several)
    over = tuple(range(len(arms))) if several else _OVER[estimand]
    effects: dict[str, Estimand] = {}
    means = {}
    for name, response in (("risk", RISK), ("rmst", TIME_FREE)):
        means[name] = [
            Mean(arm, over, response, in_overlap=estimand == "ATO")
            for arm in range(len(arms))
        ]
        effects |= {name + end: m for end, m in zip(of_means, means[name], strict=True)}
        for arm, end in of_contrasts.items():
            effects[f"{name}_difference{end}"] = means[name][arm] - means[name][base]
    rmsts = {"rmst" + end for end in of_means}
    return Question(
        pairs=pairs_for(effects, arms),
        effects=effects,
        shown=[name for name in effects if name not in rmsts],
        weightings={estimand: means["risk"]},
    )


def _check_the_start(started: Any, landmark: Any, entry: Any) -> None:
    if entry is not None:
        raise InputError(
            "Late entry is not handled: every row must be followed from time 0. Choose one "
            "time L, keep those who had entered by then and were still followed, and count "
            "from it, as with data[(data['entry'] <= L) & (data['days'] > "
            "L)].assign(days=data['days'] - L). For a treatment that starts late, use started= "
            "and landmark=."
        )
    if (started is None) != (landmark is None):
        raise InputError(
            "started and landmark go together: the column of the times at which treatment "
            "began, and the one time at which the arms are formed."
        )


@dataclass(frozen=True)
class _Followed(Sample):
    """Its response is the time."""

    follow_up: FollowUp

    def take(self, rows: Any, data: Dataset) -> Self:
        return replace(super().take(rows, data), follow_up=self.follow_up.take(rows))

    def known(self) -> Known:
        """The status and the cumulative hazard, for each event (White and Royston 2009)."""
        times, arms = pd.Series(self.follow_up.times), self.arms.codes
        at_risk = times.groupby(arms).rank(method="max", ascending=False)
        outcomes = []
        for end in sorted(set(np.unique(self.follow_up.ends)) - {CENSORED}):
            had = 1.0 * (self.follow_up.ends == end)
            steps = (had / at_risk).groupby([arms, times]).sum()
            hazard = steps.groupby(level=0).cumsum()
            outcomes += [
                had,
                hazard[pd.MultiIndex.from_arrays([arms, times])].to_numpy(),
            ]
        return Known(arms, outcomes or [self.follow_up.times])


class SurvivalEffect(EffectModel[SurvivalResults]):
    """The effect of a treatment on the time to an event, which may be censored.

    Parameters
    ----------
    endog : array
        The time from the start of treatment to the event, or to the last contact without it.
        It may be numbers or durations.
    exog, treatment, treated
        As in `TreatmentEffect`. With `started`, the treatment may be left out.
    status : array or str
        How each row's follow-up ended: 1 or true for the event, and 0 or false for censored.
        A string names a column.
    horizon : number or duration
        The time at which the risks are compared, in the form and units of the times.
    event : optional
        The status of the event, or a list of those. It is needed for any other coding. A
        status that is neither this nor censored is a competing event.
    censored : optional
        The status of the censored, or a list of those, if it is not 0.
    started : array or str, optional
        For a treatment that begins during follow-up, the time at which it did. A blank means
        never.
    landmark : number or duration, optional
        With `started`, the time at which the arms are formed. A row stays if its time is over
        this, and is treated if it started at or before it. `horizon` stays on the data's clock.
    reference : optional
        With more than two arms, the one that the others are compared with, as in
        `MultiArmEffect`. The result is then a `MultiArmSurvivalResults`, over everyone.
    entry : None
        Late entry is not handled, and any other value is refused with advice.
    {randomized}
    {data}
    {imputations}
    {strata}
    {by}

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> age = rng.normal(size=2000)
    >>> t = rng.random(2000) < 1 / (1 + np.exp(-age))
    >>> death, lost = rng.exponential([np.exp(0.5 * t - age), 2 + 0 * age])
    >>> model = cc.SurvivalEffect(np.minimum(death, lost), {"age": age}, t, death < lost, 1)
    >>> bool(model.fit().conf_int().loc["risk_difference", 1] < 0)
    True
    """

    _methods = ("rcal",)
    _estimands = tuple(_OVER)
    _roles: tuple[str, ...] = ("treatment", "status")
    _trims = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any = None,
        status: Any = None,
        horizon: Any = None,
        *,
        event: Any = None,
        censored: Any = None,
        started: Any = None,
        landmark: Any = None,
        entry: None = None,
        treated: Any = None,
        reference: Any = None,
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
        by: Any = None,
    ) -> None:
        self._treated, self._follow_up_arguments = treated, (horizon, event, censored)
        _check_the_start(started, landmark, entry)
        if started is not None and (is_trial(randomized) or reference is not None):
            raise InputError(
                "A landmark forms two arms from who had started, so it takes no reference, "
                "and those arms are not randomized."
            )
        self._reference = reference
        self._landmark, self._origin = landmark, 0.0
        if started is not None:
            self._roles = (
                *["treatment"] * (treatment is not None),
                "started",
                "status",
            )
        # Rows without a time are kept, and then refused, unless the user asks to drop them.
        drops = isinstance(missing, str) and missing == "drop"
        super().__init__(locals(), None if drops else "adjust")

    def _prepare(self, spec: Specification, missing: str | None) -> Specification:
        if spec.table.remote is not None:
            raise InputError(
                "SurvivalEffect does not take rows on a Dask cluster. Bring the columns that "
                "you need here first, with .compute()."
            )
        if self._landmark is not None:
            self._started = spec.roles["started"]
            spec, self._origin = at_landmark(spec, self._landmark, self._treated)
            self._treated = None
        status, treatment = spec.roles["status"], spec.roles["treatment"]
        time = spec.response
        if not (isinstance(time, Column) or time.code):
            time = spec.table[time.columns[0]]
        for role, other in (("time", time), ("treatment", treatment)):
            # A name will not do, since data.days < 90 is still called "days".
            same = isinstance(other, Column) and np.array_equal(
                other.values, status.values
            )
            if same and len(status.values):
                raise InputError(
                    f"{status.name!r} is both the status and the {role}. The time goes on the "
                    "left of the formula, and the status says whether it ended in the event."
                )
        if missing != "drop" and (
            count := int(np.sum(status.missing & ~treatment.missing))
        ):
            raise InputError(
                f"The status {status.name!r} is missing in {plural(count, 'row')}. If a blank "
                "means that there was no event, fill it in, as with .fillna(0), since leaving "
                "such rows out biases the risk. If it is truly unknown, write missing='drop', "
                "or leave those rows out with subset=."
            )
        return spec

    def fit(
        self,
        method: str = "rcal",
        *,
        estimand: str | None = None,
        trim: float | str | None = None,
        penalty: Any = "cv",
        cov_type: str = "HC3",
        cv: Any = 5,
        grid: Any = None,
        patience: int | None = 3,
        seed: int = 0,
        solver: str = "lbfgsb",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SurvivalResults:
        """Fit each arm's propensity score and its lasso Cox models, and combine them.

        Parameters
        ----------
        method : "rcal"
            There is no other.
        estimand : {"ATE", "ATT", "ATC", "ATO"}, optional
            Whom the curves are for: everyone, which is the default, the treated, the
            controls, or those who could have had either treatment.
        trim : float or "optimal", optional
            As in `TreatmentEffect.fit`. For the ATC only the low scores go.
        penalty : "cv", "cv1se", 0 or dict
            As in `TreatmentEffect.fit`. That of "outcome" is for all of an arm's Cox fits.
        cov_type : {"HC3", "plugin"}
            The default differs from that of the other models, since a band from "plugin"
            is too narrow to hold a whole curve.
        {search}

        Returns
        -------
        SurvivalResults

        Warns
        -----
        DataWarning
            If an arm has few events, or too few rows reach the horizon.
        """
        return super().fit(
            method,
            estimand=estimand,
            trim=trim,
            penalty=penalty,
            cov_type=cov_type,
            cv=cv,
            grid=grid,
            patience=patience,
            seed=seed,
            solver=solver,
            n_jobs=n_jobs,
            progress=progress,
        )

    def _read_arms(self, data: Dataset) -> tuple[Groups, dict[str, Any]]:
        """Values other than the treated's are never merged unasked, so those are refused."""
        column = data.role("treatment")
        several = self._treated is None and len(column.codes()[1]) > 2
        if self._reference is None and not several:
            treatment = data.treatment(column, self._treated)
            return arms_of(treatment.values), treatment.recorded
        if self._treated is not None:
            raise InputError(
                "Give treated for two arms, or reference for more, and not both."
            )
        arms, roles = read_arms(data, self._reference)
        check_arms(data, arms, len(arms.names))
        return arms, roles

    def _read(self, data: Dataset) -> Sample:
        arms, roles = self._read_arms(data)
        read = read_follow_up(
            data.response,
            data.role("status"),
            *self._follow_up_arguments,
            self._origin,
            data.notes,
        )
        follow_up = replace(
            read, times=data.by_row(read.times), ends=data.by_row(read.ends)
        )
        if self._landmark is not None:
            note_the_landmark(data, vars(self).pop("_started"), read.labels[CENSORED])
        warn_of_several_rows(data, read)
        warn_of_filled_times(data, read)
        # In a trial, few early events in one arm can only be its effect.
        is_quiet = not is_trial(self._randomized) and warn_of_immortal_time(
            follow_up, arms, data.notes
        )
        check_horizon(follow_up := replace(follow_up, starts_quietly=is_quiet), arms)
        warn_of_giveaways(data, follow_up)
        warn_of_late_entry(data, read)
        warn_of_repeats(data, follow_up.times)
        time = Response(data.response.name, FAMILIES["gaussian"], follow_up.times)
        return _Followed(data, arms, [time], roles, follow_up)

    def _run(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> SurvivalResults:
        several = "arms" in sample.roles
        if several and (estimand not in (None, "ATE") or options.trim is not None):
            raise InputError(
                "With more than two arms the curves are for everyone. For another estimand, or "
                "to trim, fit two arms at a time, with subset=."
            )
        question = _question(estimand or "ATE", sample)

        def procedure_for(sample: _Followed, options: Options) -> Procedure:
            check_horizon(follow_up := sample.follow_up, sample.arms)
            seen = Response(
                self.endog_names, BINOMIAL, follow_up.by_horizon(EVENT).astype(float)
            )
            analysis = Analysis(sample.data, sample.arms, [seen, seen], question)
            return SurvivalProcedure(analysis, options, sample.roles, follow_up)

        if several:
            assert isinstance(sample, _Followed)
            return MultiArmSurvivalResults(procedure_for(sample, options).run())
        return SurvivalResults(run_trimmed(sample, estimand, options, procedure_for))
