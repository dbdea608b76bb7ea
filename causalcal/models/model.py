"""What all models share: reading their data, and describing it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from causalcal._docstrings import fill_in
from causalcal._types import Floats
from causalcal.checks.copies import is_copy
from causalcal.checks.repeats import count_repeats
from causalcal.design.matrix import Design
from causalcal.design.reading import LostOutcome, read
from causalcal.design.survey import warn_of_missing_strata
from causalcal.design.terms import specification
from causalcal.design.terms.factors import capture
from causalcal.errors import InputError, check_option
from causalcal.inference.analysis import Response
from causalcal.notes import warnings_given
from causalcal.scale import one_blas_thread
from causalcal.scale.partitions import read_together
from causalcal.solvers.lasso.losses import Family


class Model:
    """A response, a design, and the rows that they share."""

    # Set by `from_formula`: the formula, and the names that it may use.
    _formula: tuple[str, Mapping[str, Any]] | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        fill_in(cls)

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
        for role in ("treatment", "instrument", "by", "status"):
            if role in roles and roles[role] is None:
                raise InputError(
                    f"{role} is None. Give its values, or its column's name."
                )
        check_option("interactions", interactions, (False, True))
        given = {role: value for role, value in roles.items() if value is not None}
        with warnings_given() as warned:
            endog, exog, subset, given = read_together([endog, exog, subset, given])
        request = specification.Request(given, subset, interactions, keep)
        with one_blas_thread, warnings_given() as later:
            if self._formula is None:
                spec = specification.from_arrays(endog, exog, request)
            else:
                # `exog` is the whole frame. The caller's variables are not to be kept alive.
                (formula, names), self._formula = self._formula, None
                spec = specification.from_formula(formula, exog, names, request)
            self._check(spec, missing)
            self._data = read(spec, missing, min_nonzero, lost_outcome)
        self._data.notes.keep(warned + later)
        data, takes_strata = self._data, "strata" in roles
        if takes_strata and "strata" not in given and data.sampling.cluster is not None:
            warn_of_missing_strata(spec, data.rows, data.sampling.cluster, data.notes)

    def _check(self, spec: specification.Specification, missing: str | None) -> None:
        """Refuse what this model cannot take, before any row is dropped."""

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

        Returns
        -------
        Model
            Of this class, with its data read and checked, and not yet fitted.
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
        values = data.outcome(family.name)
        store = data.stored.covariates
        found = zip(
            store.metadata,
            store.each("covariates", is_copy, values, store.counts),
            strict=True,
        )
        if copies := [covariate.name for covariate, copied in found if copied]:
            data.notes.warn(
                "copies_outcome",
                "The covariate {columns!r} orders the rows exactly as the outcome {outcome!r} "
                "does, like a copy in other units or rounded. Adjusting for that removes any "
                "effect.",
                "Leave it out of the covariates.",
                columns=copies,
                outcome=self.endog_names,
            )
        self._warn_of_repeats(values)
        return Response(self.endog_names, family, data.per_exposure(values))

    def _warn_of_repeats(self, outcome: Floats) -> None:
        data, roles = self._data, self._data.specification.roles
        if "freq_weights" in roles:
            return
        role = "instrument" if "instrument" in roles else "treatment"
        arms = data.role(role).codes()[0] if role in roles else 1 * np.isnan(outcome)
        if count := count_repeats(
            data.stored.covariates, outcome, arms, data.sampling.cluster
        ):
            data.notes.warn(
                "repeated_rows",
                "{rows} of {total} rows repeat another in every column that the model uses, "
                "which is far beyond chance. Each is taken for a new person, so the standard "
                "errors are too small.",
                "If a merge made them, use drop_duplicates(). If they are one person's rows, "
                "name the person in cluster=. If they are different people, give each distinct "
                "row once, with its count in freq_weights=.",
                rows=count,
                total=self.nobs,
            )
