"""`missing="impute"`: answer a question in each imputation, and pool the answers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from causalcal._types import Ints
from causalcal.analysis.many_fits import fit_each
from causalcal.analysis.options import Options, settings_of
from causalcal.design.dataset import Dataset
from causalcal.design.matrix import Design
from causalcal.design.reading import LostOutcome, refilled
from causalcal.errors import InputError, NoSolutionError, check_count
from causalcal.imputation.imputer import Donors, Imputations, Imputer
from causalcal.inference.analysis import Groups
from causalcal.models.model import Model
from causalcal.models.sample import Sample
from causalcal.notes import Note, Notes
from causalcal.results.base import Results
from causalcal.results.estimated import EstimateResults
from causalcal.results.pooled import pooled
from causalcal.scale import caught_warnings, one_blas_thread
from causalcal.storage.portable import without_covariates
from causalcal.storage.records import Record

Result = TypeVar("Result", bound=EstimateResults)
USUAL_IMPUTATIONS = 20


def _taken_from(donors: Donors, places: Ints, size: int) -> Iterator[tuple[str, Ints]]:
    """By column, where each row takes its value from. The rows used are at `places`."""
    for name, (gaps, sources) in donors.items():
        rows = np.arange(size)
        rows[places[gaps]] = places[sources]
        yield name, rows


def _filled(data: Dataset, donors: Donors) -> Dataset:
    table = data.specification.table
    size = len(table.index)
    taken = _taken_from(donors, np.arange(size)[data.rows], size)
    columns = {name: table[name].take(rows) for name, rows in taken}
    with one_blas_thread, caught_warnings():
        return refilled(data, table.with_columns(columns))


def _answer(
    options: Options,
    run: Callable[[Sample, Options], EstimateResults],
    sample: Sample,
    donors: Donors,
    number: int,
) -> tuple[str, Record, list[Note]]:
    """The kind of result, a record that has let go of the design, and others' warnings."""
    try:
        with caught_warnings() as caught:
            result = run(replace(sample, data=_filled(sample.data, donors)), options)
    except (InputError, NoSolutionError) as error:
        if not number:
            raise
        raise type(error)(f"In imputation {number + 1}: {error}") from None
    foreign = [note for note in caught if note.code == "foreign"]
    return result._kind, without_covariates(result._record), foreign


class ImputingModel(Model):
    """A model that knows enough of its study to impute."""

    _imputes = True

    def __init__(
        self, arguments: Mapping[str, Any], lost_outcome: LostOutcome = None
    ) -> None:
        count = arguments.get("imputations", USUAL_IMPUTATIONS)
        self._count = check_count("imputations", count, 2)
        missing = arguments.get("missing")
        self._is_imputing = isinstance(missing, str) and missing == "impute"
        if count != USUAL_IMPUTATIONS and not self._is_imputing:
            raise InputError("imputations needs missing='impute' beside it.")
        self._imputer: Imputer | None = None
        # The last seed that was used, and its imputations.
        self._latest: tuple[int, Imputations] | None = None
        super().__init__(arguments, lost_outcome)

    def _find_gaps(self, sample: Sample, subgroups: Groups | None = None) -> None:
        if self._is_imputing:
            known = sample.known()
            if subgroups:
                known = replace(known, splits=[*known.splits, subgroups.codes])
            self._imputer = Imputer.of(sample.data, known, sample.arms, self._count)

    def _impute(
        self, seed: int = 0, options: Options | None = None
    ) -> Imputations | None:
        """None if there is nothing to impute."""
        if self._imputer is None or not self._imputer.variables:
            return None
        seed, latest = check_count("seed", seed, 0), self._latest
        if latest is None or latest[0] != seed:
            usual = settings_of(None, None, "lbfgsb", None, None)
            settings = options.settings if options else usual
            latest = self._latest = seed, self._imputer.impute(seed, settings)
        return latest[1]

    def _answered(
        self, run: Callable[[Sample, Options], Result], sample: Sample, options: Options
    ) -> Result:
        """`run` answers the question for one sample."""
        with caught_warnings():
            imputed = self._impute(options.seed, options)
        if imputed is None:
            return run(sample, options)
        parts = [(run, sample, donors, k) for k, donors in enumerate(imputed.donors)]
        answers = fit_each(
            _answer, parts, options, "imputation", search_once=options.adaptive
        )
        kinds, records, foreign = zip(*answers, strict=True)
        members = [cast(Any, Results._kinds[kinds[0]](record)) for record in records]
        notes = Notes([*sample.data.notes, *imputed.notes])
        result = pooled(members, notes, imputed.record)
        for note in dict.fromkeys(chain(result._notes(), *foreign)):
            if note.is_warning and note not in sample.data.notes:
                note.warn()
        return cast(Result, result)

    @property
    def design(self) -> Design:
        """The columns that the fits use: `names`, `dropped` and `to_frame()`.

        With ``missing="impute"``, those of the first imputation.
        """
        if (imputed := self._impute()) is None:
            return self._data.design
        return _filled(self._data, imputed.donors[0]).design

    def imputed(self, seed: int = 0) -> list[pd.DataFrame]:
        """With ``missing="impute"``, the data with the covariates' gaps filled in.

        Parameters
        ----------
        seed : int
            That of the fit whose imputations are wanted.

        Returns
        -------
        list of pandas.DataFrame
            Each has all the rows and columns that were passed, with their index and types. A
            row or a column that the model does not use keeps its gaps.
        """
        if self._imputer is None:
            raise InputError(
                "imputed() needs a model that was made with missing='impute'."
            )
        table, imputed = self._data.specification.table, self._impute(seed)
        places, frames = table.positions[self._data.rows], []
        passed = table.to_frame()
        for donors in imputed.donors if imputed else [{}] * self._count:
            frames.append(frame := passed.copy())
            for name, rows in _taken_from(donors, places, table.size):
                place = list(map(str, frame.columns)).index(name)
                frame.isetitem(place, passed.iloc[rows, place].set_axis(frame.index))
        return frames
