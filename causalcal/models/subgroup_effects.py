"""The effect of a binary treatment within subgroups, each fitted by itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal.analysis.combination import side_by_side, trimming_of
from causalcal.analysis.folds import names_folds
from causalcal.analysis.options import Options, family_of
from causalcal.analysis.recording import data_record
from causalcal.checks.copies import cuts_the_outcome
from causalcal.checks.sizes import check_rows
from causalcal.data.roles import (
    label_texts,
)
from causalcal.errors import InputError, NoSolutionError, check_option
from causalcal.inference.analysis import Groups
from causalcal.models import two_arms
from causalcal.models.effect_model import EffectModel
from causalcal.notes import Notes, Subgroup, Text
from causalcal.results.subgroups import SubgroupResults
from causalcal.scale import one_blas_thread, progress_bar, with_counts
from causalcal.scale.parallel import caught_warnings
from causalcal.solvers.growth.extension import with_all_added
from causalcal.storage.records import Record, required

MOST_SUBGROUPS, _MOST_COLUMNS = 100, 9


def _columns_of(by: Any) -> list[Any]:
    """A short list is of columns, since it has too few values to label the rows."""
    if isinstance(by, pd.DataFrame):
        by = [by.iloc[:, j] for j in range(by.shape[1])]
    elif not (isinstance(by, list | tuple) and len(by) <= _MOST_COLUMNS):
        return [by]
    return list(by) or [None]


@contextmanager
def _within(phrase: str) -> Iterator[None]:
    """Name the subgroup in each of its warnings and errors."""
    try:
        with caught_warnings() as caught:
            yield
    except (InputError, NoSolutionError) as error:
        raise type(error)(f"In {phrase}: {error}") from None
    for note in caught:
        note.within(phrase).warn()


class SubgroupEffects(EffectModel[SubgroupResults]):
    """The effect of a binary treatment within each of some subgroups.

    Parameters
    ----------
    endog, exog, treatment, treated, family
        As in `TreatmentEffect`.
    by : array, str or list of those
        Each row's subgroup, of which there may be 100. A string names a column. With
        several columns, each combination that occurs is a subgroup.
    {exposure}
    {data}
    {strata}
    {lost}

    Examples
    --------
    >>> import causalcal as cc
    >>> model = cc.SubgroupEffects.from_formula(
    ...     "recovered ~ .", cc.datasets.make_cohort(1000), "treated", by="sex"
    ... )
    >>> list(model.fit().params.index)
    ['ATE[female]', 'ATE[male]']
    """

    _trims = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        treatment: Any,
        by: Any,
        *,
        treated: Any = None,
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
        loss, lost = family_of(family, exposure), two_arms.lost_outcome(missing_outcome)
        given = {
            f"by[{k}]" if k else "by": column
            for k, column in enumerate(_columns_of(by))
        }
        roles = {
            "treatment": treatment,
            **given,
            "exposure": exposure,
            "weights": weights,
            "freq_weights": freq_weights,
            "cluster": cluster,
            "strata": strata,
        }
        super().__init__(
            endog, exog, roles, interactions, min_nonzero, missing, subset, keep, lost
        )
        data = self._data
        self._treatment = data.treatment(data.role("treatment"), treated)
        self._outcome = self._read_outcome(loss)
        self._by = [data.role(role).name for role in given]
        codes, labels = data.classes(list(given), "column", "subgroups", MOST_SUBGROUPS)
        phrases = tuple(
            Text("the subgroup ", Subgroup(repr(label))) for label in labels
        )
        self._groups = Groups(tuple(label_texts(labels)), codes, tuple(labels), phrases)
        self._warn_of_cut_outcomes(list(given))
        seen = ~np.isnan(self._outcome.values)
        cure = "Merge the subgroup with another, or leave it out with subset=."
        for phrase, inside in self._groups.by_phrase.items():
            for arm, rows in two_arms.arms_of(self._treatment.values).by_phrase.items():
                check_rows(
                    int(np.sum(inside & rows & seen)),
                    f"{arm} of " + phrase,
                    cure,
                    data.notes,
                )

    def _warn_of_cut_outcomes(self, roles: list[str]) -> None:
        data, outcome = self._data, self._outcome
        for column in map(self._data.role, roles):
            classes = data.by_row(column.codes()[0])
            if with_counts(
                cuts_the_outcome, classes, outcome.values, self._treatment.values
            ):
                data.notes.warn(
                    "subgroups_cut_outcome",
                    "The subgroups by {column!r} are ranges of the outcome {outcome!r}. The "
                    "treatment moves people between those, so a comparison within one is not "
                    "its effect.",
                    "Make subgroups from what was known before the treatment.",
                    column=column.name,
                    outcome=outcome.name,
                )

    def _fit(self, estimand: str | None, options: Options) -> SubgroupResults:
        check_option("estimand", estimand, (None, "ATE", "ATT", "ATO"))
        data, groups, treatment = self._data, self._groups, self._treatment
        notes, members = Notes(), []
        folds = (
            data.fold_labels(options.cv, notes)
            if names_folds(data, options.cv)
            else None
        )
        quiet = replace(options, settings=replace(options.settings, progress=False))
        with progress_bar(
            options.settings.progress, len(groups.names), "subgroup"
        ) as bar:
            for phrase, inside in groups.by_phrase.items():
                rows = np.flatnonzero(inside)
                outcome = replace(self._outcome, values=self._outcome.values[rows])
                own = (
                    quiet
                    if folds is None
                    else replace(quiet, cv=folds[np.asarray(rows)])
                )
                with _within(phrase), one_blas_thread:
                    arms = replace(treatment, values=treatment.values[rows])
                    members.append(
                        two_arms.run(data.part(rows), arms, outcome, estimand, own)
                    )
                bar.update()
        trimming = trimming_of(members, groups, data.index)
        if trimming:
            trimmed = required(trimming.trimmed)
            data = data.without(trimmed)
            groups = replace(groups, codes=groups.codes[~trimmed])
        with one_blas_thread:
            grown = [member.data.design for member in members]
            data = replace(
                data, design=with_all_added(data.design, grown, data.sampling.weights)
            )
        described = data_record(data, groups, by=self._by, **treatment.recorded)
        effects = side_by_side(members, groups, data.sampling, estimand or "ATE")
        return SubgroupResults(
            Record(
                described,
                list(notes),
                effects=effects,
                members=members,
                trimming=trimming,
                members_kind="treatment effect",
            )
        )
