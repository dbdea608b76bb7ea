"""From a fitted average effect to the record of how it varies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.options import Options
from causalcal.analysis.procedure import Procedure
from causalcal.checks.variation import (
    check_clusters,
    rounded_range,
    warn_of_constant_outcomes,
    warn_of_scarce_fifths,
    with_scarce_parts,
)
from causalcal.design.axes import Axis, axes_of
from causalcal.design.basis import Basis, coded_factors
from causalcal.design.covariate_group import Coded
from causalcal.design.dataset import as_fitted
from causalcal.errors import InputError
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.analysis import Analysis
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.estimates import Estimate, Estimates
from causalcal.inference.ranking import (
    FIFTHS,
    Ranking,
    for_dependent_folds,
    in_fifths,
    ranking_effects,
)
from causalcal.inference.thin_parts import doubt_in_thin_parts
from causalcal.inference.tilted import projection, tilted_effect
from causalcal.inference.totals import totals
from causalcal.notes import Notes
from causalcal.scale import stored_of
from causalcal.storage.records import (
    EffectsRecord,
    RankingRecord,
    Record,
    VariationRecord,
    required,
)
from causalcal.storage.small_cells import FEWEST

# Of a column's size, what the columns before it must leave: for it to be new, and for rounding
# not to spoil the standard errors of a curve.
_LEAST_NEW, _LEAST_PRECISE = 1e-10, 1e-6
# A column's mean square in everyone, over that in the overlap population.
_MOST_BEYOND = 1e6


def _orthonormal(
    columns: Floats, mass: Floats, names: list[str]
) -> tuple[Ints, Floats]:
    """The columns that are not redundant, and the mixes of those that are orthonormal."""
    mixes, lines = np.eye(len(columns))[:1], columns[:1]
    used = [0]
    for j, column in enumerate(columns[1:], start=1):
        mix, rest = np.eye(len(columns))[j], column
        # The second pass takes out what rounding left.
        for _ in range(2):
            shares = lines @ (mass * rest)
            mix, rest = mix - shares @ mixes, rest - shares @ lines
        size, whole = np.sqrt(mass @ rest**2), np.sqrt(mass @ column**2)
        if size > _LEAST_NEW * whole:
            if size < _LEAST_PRECISE * whole:
                raise InputError(
                    f"In on, {names[j]!r} is so nearly collinear with the columns before it "
                    "that rounding would spoil the intervals. Centre its covariate, as in "
                    "I(center(x)**2), or use a spline."
                )
            used.append(j)
            mixes, lines = (
                np.vstack([mixes, mix / size]),
                np.vstack([lines, rest / size]),
            )
    return np.array(used), mixes[:, used]


def _effects_record(
    effects: dict[str, Estimate], estimates: Estimates, shown: list[str], cov_type: str
) -> EffectsRecord:
    influence = np.vstack([effects[name].influence for name in shown])
    return EffectsRecord(estimates, shown, cov_type, influence)


@dataclass(frozen=True)
class ProjectingProcedure(Procedure):
    """It projects the question's one effect on the `basis`."""

    basis: Basis
    # Its columns by stored row, with the intercept's first.
    columns: Floats

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        options: Options,
        roles: Mapping[str, Any],
        basis: Basis,
    ) -> Self:
        data = analysis.data
        columns = basis.stored_columns(data)
        along = [as_fitted(data.blocks, slice(None), line) for line in columns[1:]]
        return cls(replace(analysis, along=along), options, roles, basis, columns)

    def _stored(self, values: Floats) -> Floats:
        """Each stored row's total over the people that it stands for."""
        return stored_of(values) * self.analysis.data.stored.covariates.counts

    def _axes(self, coded: list[Coded], mass: Floats, notes: Notes) -> Iterator[Axis]:
        arms, outcome = self.analysis.groups, self.analysis.outcome
        members = [arms.indicator(arm) for arm in (0, 1)]
        events = [member * (outcome.values > 0) for member in members]
        tallied = np.array(list(map(self._stored, members + events)))
        encoder = self.analysis.data.design.encoder
        for axis in axes_of(self.basis, encoder, coded, mass, tallied):
            rows, with_events = np.split(required(axis.by_arm), 2)
            axis = with_scarce_parts(replace(axis, by_arm=rows), arms, notes)
            warn_of_constant_outcomes(axis, with_events, arms, outcome.family, notes)
            yield axis

    def _check_columns(self, used: Ints, lines: Floats, notes: Notes) -> None:
        """The `lines` are orthonormal in the population of the effect."""
        if (
            lines**2 @ self._stored(self.analysis.sampling.weights)
        ).max() > _MOST_BEYOND:
            raise InputError(
                "Some level or range of on has only one arm, and so no ATO. Merge it with "
                "another, or leave it out with subset=."
            )
        if redundant := [n for j, n in enumerate(self.basis.names) if j not in used]:
            notes.add(
                "redundant_columns",
                "The effect has no coefficient for {columns!r}, which the columns before "
                "already span in these rows. The curve is the same.",
                columns=redundant,
            )

    def record(self, checked: CheckedFit, column_means: ColumnMeans) -> Record:
        basis, data, question = self.basis, self.analysis.data, self.analysis.question
        weights, notes, coded = (
            data.sampling.weights,
            checked.notes,
            coded_factors(data),
        )
        (average,) = question.headline
        # How much each row counts in that effect.
        counted = checked.fitted.base(question.effects[average].means[0])
        mass = self._stored(weights * counted) / (weights @ counted)
        used, mixes = _orthonormal(self.columns, mass, basis.names)
        self._check_columns(used, lines := mixes @ self.columns[used], notes)
        axes = [
            replace(a, basis=a.basis[:, used]) for a in self._axes(coded, mass, notes)
        ]
        if (cluster := data.sampling.cluster) is not None:
            totals_of = [np.bincount(stored_of(cluster), mass * line) for line in lines]
            for axis in axes:
                check_clusters(axis, axis.basis @ mixes.T @ totals_of, notes)
        by_row = [as_fitted(data.blocks, slice(None), line) for line in lines]
        found = projection(
            tilted_effect(checked, average), by_row, counted, weights, mixes
        )
        if checked.hc3:
            doubt = doubt_in_thin_parts(
                checked.fitted, question.effects[average], lines
            )
            found = [
                replace(estimate, bias=np.append(estimate.bias, more))
                for estimate, more in zip(found, mixes.T @ doubt, strict=True)
            ]
        effects = {
            basis.names[j]: estimate for j, estimate in zip(used, found, strict=True)
        }
        estimates = checked.fitted.estimates(effects)
        measured = (c for block in basis.blocks for c in coded[block.factor].measured)
        variation = VariationRecord(
            _effects_record(effects, estimates, list(effects), self.options.cov_type),
            dict(filter(None, map(rounded_range, measured))),
            basis,
            axes,
        )
        return replace(super().record(checked, column_means), variation=variation)


@dataclass(frozen=True)
class RankingProcedure(Procedure):
    """It estimates the ATE in the parts of a `ranking`."""

    ranking: Ranking
    # Each row's place in it.
    places: Floats

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        options: Options,
        roles: Mapping[str, Any],
        ranking: Ranking,
    ) -> Self:
        places = ranking.places(analysis.sampling.weights)
        along = in_fifths(places)[1:]
        return cls(replace(analysis, along=along), options, roles, ranking, places)

    def _profile(self, fifths: list[Floats]) -> Floats:
        weights, predicted = self.analysis.sampling.weights, self.ranking.predicted
        lines, table = totals(self.analysis.data.stored.covariates, weights, fifths)
        numeric = np.array([level is None for level in lines.levels], dtype=bool)
        means = np.where(numeric & (table[:, 0] < FEWEST), np.nan, table[:, 1])
        effects = [np.average(predicted, weights=weights * fifth) for fifth in fifths]
        return np.column_stack([effects, means])

    def record(self, checked: CheckedFit, column_means: ColumnMeans) -> Record:
        ranking, weights = self.ranking, self.analysis.sampling.weights
        fifths = in_fifths(self.places)
        warn_of_scarce_fifths(fifths, self.analysis.groups, checked.notes)
        if not np.ptp(ranking.effects, axis=1).any():
            checked.notes.add(
                "one_prediction",
                "The models predict one effect for everyone, so the fifths were drawn by lot.",
            )
        effects = ranking_effects(
            tilted_effect(checked, "ATE"), ranking, self.places, weights
        )
        estimates = for_dependent_folds(
            checked.fitted.estimates(effects), ranking.noise
        )
        ranges = self.analysis.data.stored.covariates.each("measured", rounded_range)
        variation = VariationRecord(
            _effects_record(effects, estimates, list(FIFTHS), self.options.cov_type),
            dict(filter(None, ranges)),
            ranking=RankingRecord(
                sign=ranking.sign,
                cost=ranking.cost,
                seed=int(self.options.seed),
                share_treated=float(weights @ ranking.chosen),
                profile=self._profile(fifths),
                predicted=ranking.predicted,
            ),
        )
        return replace(super().record(checked, column_means), variation=variation)
