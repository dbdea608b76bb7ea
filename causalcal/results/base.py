"""What all results share: the model's labels, saving, and removing the rows."""

import io
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, BinaryIO, ClassVar

import numpy as np
import pandas as pd

from causalcal._docstrings import fill_in
from causalcal._types import Floats
from causalcal._version import __version__
from causalcal.design.matrix import Design, without_bends
from causalcal.errors import InputError, listing
from causalcal.notes import Note
from causalcal.present.balance_tables import Scale
from causalcal.present.label_keys import Keys, Labels, entries
from causalcal.present.notes import notes_of
from causalcal.present.plain_words import PlainWords
from causalcal.present.vocabulary import Vocabulary
from causalcal.scale import whole_index
from causalcal.storage import archive, portable
from causalcal.storage.files import replacing
from causalcal.storage.in_rows import keep_rows_within_reach
from causalcal.storage.records import DataRecord, Record, RowData, required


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


class NotOffered(InputError, AttributeError):
    """It is an `AttributeError` too, so that `hasattr` says no."""


class Results:
    """A labelled view of a plain record."""

    _kinds: ClassVar[dict[str, type["Results"]]] = {}
    _kind: ClassVar[str]
    # The sections of the record that it cannot do without.
    _sections: ClassVar[tuple[str, ...]]
    params: Any

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """`kind` names the class in saved files."""
        fill_in(cls)
        if kind:
            if cls._kinds.get(kind, cls).__qualname__ != cls.__qualname__:
                raise TypeError(
                    f"The kind {kind!r} is that of {cls._kinds[kind].__name__}."
                )
            cls._kind = kind
            cls._kinds[kind] = cls

    def __init__(self, record: Record, elsewhere: Collection[str] = ()) -> None:
        """`elsewhere` has the names in the larger result that this is a part of."""
        self._record = record
        self._elsewhere = elsewhere
        keep_rows_within_reach(record)

    # A type checker would take any attribute for one that exists.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and (advice := self._instead_of(name)):
                raise NotOffered(advice)
            return object.__getattribute__(self, name)

    def _instead_of(self, name: str) -> str | None:
        """What to write, for something that other results have and this one lacks."""
        return None

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._data.nobs

    @property
    def model(self) -> ModelLabels:
        """The model's `formula`, `design`, `endog_names` and `exog_names`."""
        data = self._data
        return ModelLabels(
            data.response, list(self.params.index), data.formula, self.design
        )

    @property
    def design(self) -> Design:
        """The columns that the fits used. `added` lists those that were grown."""
        data = self._data
        return data.design if data.shows_bends else without_bends(data.design)

    @property
    def _data(self) -> DataRecord:
        return self._record.data

    @property
    def _rows(self) -> RowData:
        return required(self._data.rows)

    @property
    def _index(self) -> pd.Index:
        return whole_index(self._rows.index)

    def _notes(self) -> list[Note]:
        """What the data and the fits gave cause to say, with every warning."""
        return notes_of(self._record)

    def _scale(self, all_levels: bool) -> Scale:
        return Scale.of(self.design, all_levels)

    def _series(self, values: Floats | None, name: str) -> pd.Series:
        return pd.Series(
            np.asarray(required(values)), self._index, name=name, copy=True
        )

    def _add_words(self, words: Vocabulary) -> None:
        """Add what the user may label beside the data's columns: its effects and its fits."""

    @property
    def _vocabulary(self) -> Vocabulary:
        words = Vocabulary.of(self._record)
        self._add_words(words)
        return words

    def _labeller(self, labels: Labels | PlainWords) -> PlainWords:
        """A report reads its labels once, and passes them on to each figure."""
        if isinstance(labels, PlainWords):
            return labels
        keys = Keys(dict(entries(labels)), self._vocabulary)
        keys.warn_of_mistakes(self._elsewhere)
        return PlainWords(keys)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which `causalcal.load` reads.

        The file has the index, and each row's outcome, weights, fitted and influence values,
        and the values that the formula took from the caller, unless `remove_data` was
        called. It never has the covariates.

        Parameters
        ----------
        path : str or path-like
            A file that is there is replaced whole or not at all, and keeps its permissions.
        """
        with replacing(path) as file:
            self._write(file)

    def remove_data(self) -> None:
        """Forget everything that has a value for each row, or that could identify some.

        The summary, effects, balance, overlap and predictions still work. Means in Table 1 of
        fewer than five rows are blanked. The manual's page on saving lists what remains.
        """
        self._record = portable.without_people(self._record)

    def _write(self, file: BinaryIO) -> None:
        archive.write(file, self._kind, portable.for_saving(self._record), __version__)

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        self._write(file)
        return unpickle, (file.getvalue(),)


def _restore(file: BinaryIO, name: str) -> Any:
    kind, record = archive.read(file, name, Results._kinds)
    try:
        result = Results._kinds[kind](record)
        if absent := [name for name in result._sections if not getattr(record, name)]:
            raise ValueError(f"it lacks {listing(absent)}")
        result.model  # noqa: B018  (fails if the sections do not fit together)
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
