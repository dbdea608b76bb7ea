"""A study's gaps: the warnings that they earn, their imputations, and the record of those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._types import Ints
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, listing
from causalcal.imputation.chains import Chains, run_chains
from causalcal.imputation.predictors import MOST_COLUMNS, Known, nests_of
from causalcal.imputation.variables import Variable, variables_of
from causalcal.inference.analysis import Groups
from causalcal.notes import Notes
from causalcal.scale import check_memory, progress_bar, workers
from causalcal.solvers.fitter import Settings
from causalcal.storage.records import ImputationRecord

# By column, for each of its gaps, the row whose value fills it. Both are among the rows used.
Donors = dict[str, tuple[Ints, Ints]]


def _warn_of_gaps(variables: Sequence[Variable], arms: Groups, notes: Notes) -> None:
    if mostly := [v.name for v in variables if v.missing.mean() > 0.5]:
        notes.warn(
            "mostly_missing",
            "Over half of the values of {columns!r:12} are missing, so adjusting for that "
            "rests more on the imputation model than on the data.",
            "Compare with a fit that leaves it out.",
            severity="caution",
            columns=mostly,
        )
    for arm, rows in arms.by_phrase.items():
        if absent := [v.name for v in variables if v.missing[rows].all()]:
            notes.warn(
                "missing_in_an_arm",
                "No row of {arm} has a value of {columns!r:12}, so the data cannot say how "
                "the arms differ in it. Its imputed values there are guesses.",
                "Leave it out, and report it as unmeasured.",
                arm=arm,
                columns=absent,
            )


@dataclass(frozen=True)
class Imputations:
    donors: list[Donors]
    record: ImputationRecord
    notes: Notes


@dataclass(frozen=True)
class Imputer:
    """`data` have the gaps, and `count` is the number of imputations."""

    data: Dataset
    known: Known
    arms: Groups
    variables: Sequence[Variable]
    count: int

    @classmethod
    def of(cls, data: Dataset, known: Known, arms: Groups, count: int) -> "Imputer":
        spec = data.specification
        if spec.empty:
            raise InputError(
                f"Column {listing(spec.empty)} has no value in the rows used, so there is "
                f"nothing to impute it from. {spec.how_to_leave_out(spec.empty[0])}"
            )
        variables = variables_of(data, nests_of(data, known))
        _warn_of_gaps(variables, arms, data.notes)
        if not variables:
            data.notes.add(
                "nothing_to_impute",
                "No covariate is missing in the rows used, so nothing was imputed.",
            )
        return cls(data, known, arms, variables, count)

    def impute(self, seed: int, settings: Settings) -> Imputations:
        width = min(len(self.data.design.names), MOST_COLUMNS) + len(self.variables)
        what = f"Imputing {len(self.data.index):,} rows"
        check_memory(5.0 * width * len(self.data.index), what, "Use fewer covariates.")
        bar = progress_bar(settings.progress, self.count, "chain")
        with bar, workers(settings.n_jobs) as map_tasks:
            chains = Chains.of(self.data, self.known, self.variables, seed)
            found = run_chains(chains, self.count, seed, map_tasks, bar)
        notes = Notes()
        if found.unsettled:
            notes.warn(
                "chains_unsettled",
                "The imputations of {columns!r:12} had not settled after {cycles} cycles, so "
                "they still depend on their random start.",
                "That happens if columns that nearly determine each other are missing in the "
                "same rows, as a weight and a body mass index may be. Keep one of those.",
                columns=found.unsettled,
                cycles=found.cycles,
            )
        gapped = [k for k, v in enumerate(self.variables) if v.missing.any()]
        variables = [self.variables[k] for k in gapped]
        gaps = [np.flatnonzero(variable.missing) for variable in variables]
        donors = [
            {
                variable.name: (rows, variable.donors(filling[k]))
                for k, variable, rows in zip(gapped, variables, gaps, strict=True)
            }
            for filling in found.fillings
        ]
        arms = self.arms
        record = ImputationRecord(
            columns=[variable.name for variable in variables],
            kinds=[variable.kind for variable in variables],
            within_arms=[
                all(e.within_arm for e in chains.equations[k]) for k in gapped
            ],
            arms=dict(zip(arms.names, arms.sizes.tolist(), strict=True)),
            gaps=np.array(
                [np.bincount(arms.codes[rows], None, len(arms.names)) for rows in gaps]
            ),
            cycles=found.cycles,
            seed=seed,
            left_out=chains.predictors.left_out,
        )
        return Imputations(donors, record, notes)
