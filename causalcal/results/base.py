"""What all results share: the model's labels, saving, and removing the rows."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, ClassVar, Generic, TypeVar

import pandas as pd

from causalcal._files import replacing
from causalcal._types import Floats
from causalcal._version import __version__
from causalcal.design.matrix import Design
from causalcal.errors import InputError
from causalcal.results.balance_tables import Scale
from causalcal.storage import archive, portable
from causalcal.storage.records import About, EffectRecord, FitRecord, RowData

Record = TypeVar("Record", bound=FitRecord | EffectRecord)
Value = TypeVar("Value")


@dataclass(frozen=True)
class ModelLabels:
    """A result's `model`: its design, and the names that statsmodels' tools look for."""

    endog_names: str
    exog_names: list[str]
    formula: str | None
    design: Design

    @property
    def data(self) -> SimpleNamespace:
        return SimpleNamespace(param_names=self.exog_names)


def by_row(value: Value | None) -> Value:
    """A value that `remove_data` takes away."""
    if value is None:
        raise InputError(
            "This needs the rows' values, and remove_data() has removed them. Fit the "
            "model again."
        )
    return value


def too_old(what: str) -> InputError:
    return InputError(
        f"This result was saved by a release that did not keep {what}. Fit the model again."
    )


class Results(Generic[Record]):
    """A labelled view of a plain record."""

    _kinds: ClassVar[dict[str, type["Results[Any]"]]] = {}
    _kind: ClassVar[str]
    params: Any

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """`kind` names the class in saved files."""
        if kind:
            cls._kind, cls._kinds[kind] = kind, cls

    def __init__(self, about: About, record: Record) -> None:
        self._about = about
        self._record: Record = record

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._about.nobs

    @property
    def model(self) -> ModelLabels:
        """The model's `formula`, `design`, `endog_names` and `exog_names`."""
        about = self._about
        return ModelLabels(
            about.response, list(self.params.index), about.formula, about.design
        )

    @property
    def design(self) -> Design:
        """The columns that the fits used. `added` lists those that were grown."""
        return self._about.design

    @property
    def _rows(self) -> RowData:
        return by_row(self._about.rows)

    @property
    def _scale(self) -> Scale:
        design = self._about.design
        return Scale(design.names, design.mean, design.scale)

    def _series(self, values: Floats | None, name: str) -> pd.Series:
        return pd.Series(by_row(values), self._rows.index, name=name, copy=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which `causalcal.load` reads.

        The file has the index, and each row's outcome, weights, fitted and influence values,
        and the values that the formula took from the caller, unless `remove_data` was
        called. It never has the covariates. A file that it replaces keeps its permissions.
        """
        with replacing(path) as file:
            self._write(file)

    def remove_data(self) -> None:
        """Forget everything that has a value for each row, or that could identify some.

        The summary, effects, balance, overlap and predictions still work. Means in Table 1 of
        fewer than five rows are blanked. The manual's page on saving lists what remains.
        """
        record = portable.without_people(self._about, self._record)
        self._about, self._record = portable.applied(
            portable.without_rows, self._about, record
        )

    def _write(self, file: BinaryIO) -> None:
        state = list(portable.applied(portable.for_saving, self._about, self._record))
        archive.write(file, self._kind, state, __version__)

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        self._write(file)
        return unpickle, (file.getvalue(),)


def _restore(file: BinaryIO, name: str) -> Any:
    kind, state = archive.read(file, name)
    try:
        result = Results._kinds[kind](*state)
        result.model  # noqa: B018  (fails if the records do not fit together)
    except Exception as error:
        raise archive.damaged(name, error) from error
    return result


def unpickle(content: bytes) -> Any:
    """Pickles name this function, so it must keep its name and its module."""
    return _restore(io.BytesIO(content), "The pickle")


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that its `save` method wrote.

    Loading runs no code from the file. `predict` does evaluate the stored formula, so
    call it only on a file from someone you trust.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    A result of the class that was saved.

    Raises
    ------
    InputError
        If the file is damaged, is too large for memory, or comes from a newer release.

    Examples
    --------
    >>> import tempfile, causalcal as cc
    >>> cohort = cc.datasets.make_cohort(500)
    >>> result = cc.LassoGLM.from_formula("recovered ~ .", cohort).fit(penalty=0.02)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/fit.zip")
    ...     cc.load(f"{folder}/fit.zip").params.equals(result.params)
    True
    """
    with Path(path).expanduser().open("rb") as file:
        return _restore(file, os.fspath(path))
