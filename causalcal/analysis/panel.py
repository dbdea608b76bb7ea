"""From the comparisons of a staggered adoption to one record."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from causalcal._types import Floats
from causalcal.analysis.cell_fits import FEWEST_TO_WEIGHT, CellFits, fit_cells
from causalcal.analysis.folds import check_cv, given_folds
from causalcal.analysis.many_fits import fit_each
from causalcal.analysis.options import Options
from causalcal.analysis.recording import data_record, provenance
from causalcal.data.sampling import Sampling
from causalcal.design.adoption import Adoption
from causalcal.design.dataset import Dataset
from causalcal.design.matrix import Design
from causalcal.errors import joined
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.analysis import Groups
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.cells import COHORT, CONTROLS, Comparison, Rules
from causalcal.inference.event_study import Cells, name_of, summarized
from causalcal.inference.overlap import describe
from causalcal.inference.small_cohorts import ENOUGH_UNITS
from causalcal.inference.totals import Lines, totals
from causalcal.notes import Note, Notes
from causalcal.scale import check_memory, one_blas_thread
from causalcal.storage.records import (
    AnalysisRecord,
    Descriptives,
    EffectsRecord,
    PanelRecord,
    Record,
    WeightedGroup,
)

_MOST_NAMED = 6


@dataclass(frozen=True)
class PanelProcedure:
    """`roles` are the columns that a summary names, as `DataRecord` has them."""

    data: Dataset
    adoption: Adoption
    rules: Rules
    outcome: Floats
    comparisons: Sequence[Comparison]
    options: Options
    roles: Mapping[str, Any]

    def _fit(self) -> list[CellFits]:
        options = self.options
        check_cv(self.data, options.cv)
        if (folds := given_folds(self.data, options.cv)) is not None:
            options = replace(options, cv=folds)
        sizes = [len(comparison.cells) for comparison in self.comparisons]
        cure, n_cells = "Merge periods or cohorts, as months into years.", sum(sizes)
        check_memory(8.0 * n_cells**2, f"The covariance of {n_cells:,} cells", cure)
        parts = [(self.data, self.adoption, each) for each in self.comparisons]
        return fit_each(fit_cells, parts, options, "cell", sizes)

    def _cohorts(self, places: Sequence[int]) -> str:
        names = list(map(self.adoption.text, dict.fromkeys(places)))
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} others"]
        return f"cohort{'s' * (len(names) > 1)} {joined(names)}"

    def _notes(self, fits: Sequence[CellFits]) -> Notes:
        """Each kind is said once, with the figures of the first cells that earned it."""
        notes, alike = Notes(), dict[tuple[str, str], list[tuple[Comparison, Note]]]()
        both = list(zip(self.comparisons, fits, strict=True))
        for comparison, fit in sorted(both, key=lambda c: not c[0].is_under_treatment):
            for note in fit.notes:
                alike.setdefault((note.code, note.severity), []).append(
                    (comparison, note)
                )
        for (first, note), *others in alike.values():
            cohorts = [first.cohort, *(comparison.cohort for comparison, _ in others)]
            place = f"some cells of {self._cohorts(cohorts)}"
            place += " before treatment" * (not first.is_under_treatment)
            place += ", as in the first" * any(other != note for _, other in others)
            if note.severity == "doubt" and not first.is_under_treatment:
                note = replace(note, severity="caution")
            notes.take(note.within(place))
        few = [c.cohort for c in self.comparisons if c.clusters < ENOUGH_UNITS]
        if few and self.data.sampling.cluster is not None:
            notes.add(
                "small_cohorts",
                "With under {enough} independent units, {cohorts} cannot show all of the "
                "noise, so some is taken from the controls' residuals. That assumes that "
                "a treated unit is about as noisy as a control, and that the noise is about "
                "normal.",
                enough=ENOUGH_UNITS,
                cohorts=self._cohorts(few),
            )
        if self.data.design.names and (
            small := [c.cohort for c, f in both if f.is_small]
        ):
            notes.add(
                "unweighted_cohorts",
                "The controls of {cohorts} are not weighted, as that takes at least {fewest} "
                "treated units, and one for each fold. The outcome model alone adjusts there, "
                "and must be right.",
                cohorts=self._cohorts(small),
                fewest=FEWEST_TO_WEIGHT,
            )
        return notes

    def _weighting(
        self, masses: Floats, scores: Floats
    ) -> tuple[list[Lines], list[WeightedGroup]]:
        """`masses` multiply the rows' weights: for the cohort, and for the controls as they
        are, by their score and through both models. Any second lines are of the values seen.
        """
        data, weights = self.data, self.data.sampling.weights
        means = list(map(ColumnMeans(data.design, weights).under, masses))
        stores = filter(None, (data.stored.covariates, data.seen))
        described = [totals(store, weights, list(masses)) for store in stores]
        groups = []
        for group, (before, after, whole) in (
            (CONTROLS, (1, 2, 3)),
            (COHORT, (0, 0, 0)),
        ):
            filled, *seen = (
                Balance(table[before], table[after], table[0], table[whole][1])
                for _, table in described
            )
            weighted = WeightedGroup(
                source=group,
                over=(COHORT,),
                balance=Balance(means[before], means[after], means[0], means[whole]),
                overlap=describe(masses[before] > 0, weights * masses[after], scores),
                totals=filled,
                seen=seen[0] if seen else None,
            )
            groups.append(weighted)
        return [lines for lines, _ in described], groups

    def _weightings(
        self,
        firsts: Mapping[int, tuple[Comparison, CellFits]],
        sizes: Mapping[int, float],
    ) -> tuple[list[Lines], dict[str, list[WeightedGroup]]]:
        """Each cohort in its first treated cell. "ATT" has them all, by their sizes."""
        weights, found = self.data.sampling.weights, {}
        pooled = np.zeros((4, len(weights)))
        for cohort, (comparison, fit) in firsts.items():
            masses, scores = np.zeros_like(pooled), np.zeros_like(weights)
            members = comparison.groups == COHORT, comparison.groups == CONTROLS
            masses[:, comparison.rows] = *members, fit.odds, fit.whole_weights
            scores[comparison.rows] = fit.scores
            found[self.adoption.text(cohort)] = self._weighting(masses, scores)[1]
            pooled += masses * (sizes[cohort] / (masses @ weights))[:, None]
        lines, together = self._weighting(pooled, np.full_like(weights, np.nan))
        return lines, {"ATT": together, **found}

    def _means(self, cohorts: Sequence[int]) -> Floats:
        """By cohort and period, the outcome's. The last row is of all who are only controls."""
        adoption, weights = self.adoption, self.data.sampling.weights
        is_member = np.isin(adoption.start, cohorts) & adoption.dated
        line = np.where(
            is_member, np.searchsorted(cohorts, adoption.start), len(cohorts)
        )
        shape = len(cohorts) + 1, len(adoption.periods)
        weights = weights * (is_member | (adoption.start == adoption.start.max()))
        mass, total = (
            np.bincount(line * shape[1] + adoption.period, values, shape[0] * shape[1])
            for values in (weights, weights * self.outcome)
        )
        return np.reshape(total / np.where(mass > 0, mass, np.nan), shape)

    def run(self) -> Record:
        fits = self._fit()
        with one_blas_thread:
            return self._record(fits)

    def _record(self, fits: Sequence[CellFits]) -> Record:
        data, adoption, options = self.data, self.adoption, self.options
        sampling, members = _by_unit(data.sampling, adoption, self.comparisons)
        cohorts = sorted({comparison.cohort for comparison in self.comparisons})
        sizes = dict(zip(cohorts, members.sum(axis=1), strict=True))
        places = [
            (*astuple(cell), np.sum(comparison.groups == COHORT), comparison.clusters)
            for comparison in self.comparisons
            for cell in comparison.cells
        ]
        order = sorted(range(len(places)), key=places.__getitem__)
        cohort, *others = np.array(places)[order].T
        cells = Cells(cohort, *others, size=np.array([sizes[g] for g in cohort]))  # type: ignore[misc]
        shown = ["ATT", *(name_of("event", *at) for at in cells.classes("event"))]

        adjusted = list(chain(*(fit.adjusted for fit in fits)))
        plain = list(chain(*(fit.unadjusted for fit in fits)))
        estimates, influence = summarized(
            cells, [adjusted[k] for k in order], members, sampling, shown
        )
        unadjusted = summarized(
            cells, [plain[k] for k in order], members, sampling, []
        )[0]

        firsts: dict[int, tuple[Comparison, CellFits]] = {}
        for comparison, fit in zip(self.comparisons, fits, strict=True):
            if comparison.is_under_treatment:
                firsts.setdefault(comparison.cohort, (comparison, fit))
        lines, weightings = self._weightings(firsts, sizes)
        weighted = [fit for fit in fits if not fit.is_small] or fits
        arms = Groups(("control", "treated"), adoption.treated.astype(np.intp))
        roles = data.specification.roles
        return Record(
            data=data_record(
                replace(data, design=_with_terms(data.design, fits)), arms, **self.roles
            ),
            notes=list(self._notes(fits)),
            effects=EffectsRecord(
                estimates, shown, options.cov_type, influence[:, adoption.units]
            ),
            analysis=AnalysisRecord(
                method=options.method,
                family="gaussian",
                adaptive=options.adaptive,
                pairs=[weighted[0].pair],
                weightings=weightings,
                ipw=estimates.select([]),
                regression={},
                outcome_bounds=(False, False),
                provenance=provenance(data, options),
                small_effects=max(fit.small_effects for fit in fits),
            ),
            check=self._check(fits),
            descriptives=Descriptives(
                unadjusted.select(["ATT"]),
                None,
                lines[0],
                lines[1] if data.seen else None,
            ),
            panel=PanelRecord(
                unit=roles["unit"].name if "unit" in roles else None,
                n_units=len(sampling.weights),
                periods=adoption.periods,
                rules=self.rules,
                cells=cells,
                has_never=bool(np.isinf(adoption.start).any()),
                means=self._means(cohorts),
                scores=[
                    fit.scores[comparison.groups == group]
                    for comparison, fit in firsts.values()
                    for group in (CONTROLS, COHORT)
                ],
            ),
        )

    def _check(self, fits: Sequence[CellFits]) -> Adjustment:
        """Those of all the comparisons, the worst first."""
        checks = [
            replace(
                fit.check,
                effects=[self._cohorts([comparison.cohort])] * len(fit.check.effects),
            )
            for comparison, fit in zip(self.comparisons, fits, strict=True)
        ]
        covariates, effects, *numbers = (
            np.concatenate([getattr(check, field.name) for check in checks])
            for field in fields(Adjustment)
        )
        order = np.lexsort((-np.abs(numbers[1]), ~numbers[-1]))
        return Adjustment(
            covariates[order].tolist(),
            effects[order].tolist(),
            *(values[order] for values in numbers),
        )


def _by_unit(
    sampling: Sampling, adoption: Adoption, comparisons: Sequence[Comparison]
) -> tuple[Sampling, Any]:
    """That of the units. Also, by cohort, each unit's share of the sampling weights.

    A unit counts for a cohort's size by its mean weight, however many rows it has.
    """
    firsts, totals = adoption.firsts, np.bincount(adoption.units, sampling.weights)
    means, units = totals / np.bincount(adoption.units), adoption.take(adoption.firsts)
    cohorts = np.unique([comparison.cohort for comparison in comparisons])
    inside = np.flatnonzero(np.isin(units.start, cohorts) & units.dated)
    places = np.searchsorted(cohorts, units.start[inside]), inside
    members = sparse.csr_array(
        (means[inside] / means.sum(), places), (len(cohorts), len(firsts))
    )
    return replace(sampling.take(firsts), weights=totals.astype(float)), members


def _with_terms(design: Design, fits: Sequence[CellFits]) -> Design:
    """It lists the terms that any comparison grew, though it has no columns for them."""
    added = dict(chain(*(fit.added.items() for fit in fits)))
    encoder = replace(design.encoder, added=list(added.values()))
    return replace(design, added=list(added), encoder=encoder)
