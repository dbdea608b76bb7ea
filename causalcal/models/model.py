"""What all models share: reading their data, and describing it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from causalcal._partitions import read_together
from causalcal._threads import one_blas_thread
from causalcal._types import Floats
from causalcal.design.matrix import Design
from causalcal.errors import InputError, check_option, listing
from causalcal.inference.answer import Response
from causalcal.intake.roles import read_outcome
from causalcal.lasso.losses import Family
from causalcal.reading.copies import is_copy
from causalcal.reading.dataset import LostOutcome, read
from causalcal.reading.repeats import count_repeats
from causalcal.terms import specification
from causalcal.terms.factors import capture

DATA_PARAMETERS = """keep : str or list of str, optional
        Terms that are never penalized: the right side of a formula, in which ``.`` is all
        the covariates, or a list of columns. They join the design if it lacks them.
    interactions : bool
        Add all pairwise products, as ``(...)**2`` does in a formula.
    min_nonzero : int or float
        Drop interaction columns with fewer nonzero values than this count, or than
        this fraction of the rows. Main effects stay.
    weights : array or str, optional
        Sampling weights, whose scale does not matter. A string names a column.
    freq_weights : array or str, optional
        Whole numbers, for a table of counts. Each row is taken so many times.
    cluster : array or str, optional
        Cluster labels. Folds keep a cluster together, and variances allow for it.
    missing : {"drop", "raise", "indicator"}, optional
        By default "drop" with a formula, and "raise" without. "indicator" keeps rows
        that lack only covariates, and marks the gaps.
    subset : array or str, optional
        A condition as for `DataFrame.query`, such as ``"age > 30"``, or the name of a
        Boolean column, or True for the rows to use, or their index labels."""

LOST_PARAMETER = """missing_outcome : {"drop", "adjust"}
        "adjust" keeps the rows that lack the outcome, and takes it to be missing at
        random, given the arm and the covariates. That is wrong for a censored outcome, such
        as "died within five years" when some were followed for less."""

SEARCH_PARAMETERS = """cv : int, array or str
            A number of folds, or each row's fold label, or the column that has those.
            "loo" approximates leave-one-out, with no folds and no seed.
        grid : sequence of float, optional
            Ratios to the largest useful penalty. By default 2^(-j/4), j = 0, ..., 40.
        patience : int or None
            Stop once this many penalties in a row have not improved on the best.
            None walks the whole grid.
        seed : int
            Draws the folds. No global state is touched.
        solver : {"lbfgsb", "active-set"}
            They give the same answer, and the second is the faster.
        n_jobs : int, optional
            As in joblib, whose `parallel_config` is followed by default. The folds are
            fitted side by side, and otherwise threads share the rows of a large fit.
        progress : bool, optional
            Show a bar. By default a long fit does, in a terminal or a notebook."""


ADAPTIVE_PARAMETERS = """cv : "loo", int, array or str
            How the penalties are chosen. "loo" approximates leave-one-out, and is never
            taken for a column's name. Anything else is as in `fit`.
        seed : int
            Draws the folds, if there are any.
        cov_type : {"HC3", "plugin"}
            As in `fit`.
        n_jobs : int, optional
            As in `fit`. The searches run side by side.
        progress : bool, optional
            Show a bar. By default a long fit does, in a terminal or a notebook."""


def documented(target: Any) -> Any:
    """Fill in the parameters that several docstrings have in common."""
    text = target.__doc__ or ""
    # From 3.13 on, Python takes the indentation out of docstrings.
    flush = "\nParameters\n" in text
    for mark, shared, indent in (
        ("{data}", DATA_PARAMETERS, 4),
        ("{lost}", LOST_PARAMETER, 4),
        ("{search}", SEARCH_PARAMETERS, 8),
        ("{adaptive}", ADAPTIVE_PARAMETERS, 8),
    ):
        text = text.replace(
            mark, shared.replace("\n" + " " * indent, "\n") if flush else shared
        )
    target.__doc__ = text
    return target


class Model:
    """A response, a design, and the rows that they share."""

    # Set by `from_formula`: the formula, and the names that it may use.
    _formula: tuple[str, Mapping[str, Any]] | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        roles: Mapping[str, Any],
        interactions: bool,
        min_nonzero: float,
        missing: str | None,
        subset: Any,
        keep: Any,
        lost_outcome: LostOutcome = None,
    ) -> None:
        for role in ("treatment", "instrument", "by"):
            if role in roles and roles[role] is None:
                raise InputError(
                    f"{role} is None. Give its values, or its column's name."
                )
        check_option("interactions", interactions, (False, True))
        given = {role: value for role, value in roles.items() if value is not None}
        endog, exog, subset, given = read_together([endog, exog, subset, given])
        request = specification.Request(given, subset, interactions, keep)
        with one_blas_thread:
            if self._formula is None:
                spec = specification.from_arrays(endog, exog, request)
            else:
                # The caller's variables are not to be kept alive.
                (formula, names), self._formula = self._formula, None
                spec = specification.from_formula(formula, exog, names, request)
            self._data = read(spec, missing, min_nonzero, lost_outcome)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *args: Any, eval_env: Any = 0, **options: Any
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            A Patsy formula, in which ``.`` stands for every column without another
            role. It is Python code, so it must come from someone you trust.
        data : pandas or Polars data frame, Arrow table, DuckDB relation, or dict of columns
            It is never changed.
        *args, **options
            The class's arguments after `exog`. A string names a column of `data`.
        eval_env : int, dict or patsy.EvalEnvironment
            Where the formula, and a condition in `subset`, find names that are not columns.
            By default, where this function is called.
        """
        model = cls.__new__(cls)
        model._formula = formula, capture(eval_env, 1)
        # The constructor still runs, so that it alone lists the options, in a subclass too.
        cls.__init__(model, None, data, *args, **options)
        return model

    @property
    def design(self) -> Design:
        """The columns that the fits use: `names`, `dropped` and `to_frame()`."""
        return self._data.design

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._data.index)

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._data.response.name

    def _read_outcome(self, family: Family) -> Response:
        """The outcome of a question, which no covariate may repeat."""
        data = self._data
        values = read_outcome(data.response, family.name)
        store = data.stored.covariates
        found = zip(
            store.metadata, store.each("covariates", is_copy, values), strict=True
        )
        if copies := [covariate.name for covariate, copied in found if copied]:
            data.notes.warn(
                f"The covariate {listing(copies)} orders the rows exactly as the outcome "
                f"{self.endog_names!r} does, like a copy in other units or rounded. Adjusting "
                "for that removes any effect. Leave it out of the covariates."
            )
        self._warn_of_repeats(values)
        return Response(self.endog_names, family, values)

    def _warn_of_repeats(self, outcome: Floats) -> None:
        data, roles = self._data, self._data.specification.roles
        if "freq_weights" in roles:
            return
        role = "instrument" if "instrument" in roles else "treatment"
        arms = data.role(role).codes()[0] if role in roles else 1 * np.isnan(outcome)
        if count := count_repeats(data.stored.covariates, outcome, arms, data.cluster):
            data.notes.warn(
                f"{count:,} of {self.nobs:,} rows repeat another in every column that the "
                "model uses, which is far beyond chance. Each is taken for a new person, so "
                "the standard errors are too small. If a merge made them, use "
                "drop_duplicates(). If they are one person's rows, name the person in "
                "cluster=. If they are different people, give each distinct row once, with "
                "its count in freq_weights=."
            )
