"""What all models share: reading their data, and describing it."""

from collections.abc import Mapping
from typing import Any, Self, cast

from causalcal._docstrings import fill_in
from causalcal.design.matrix import Design
from causalcal.design.reading import LostOutcome
from causalcal.design.study import Study
from causalcal.design.terms.factors import capture
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError


class Model:
    """A response, a design, and the rows that they share."""

    # The arguments that give the question's own columns.
    _roles: tuple[str, ...] = ()
    # Set by `from_formula`: the formula, and the names that it may use.
    _formula: tuple[str, Mapping[str, Any]] | None = None
    _imputes = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        fill_in(cls)

    def __init__(
        self, arguments: Mapping[str, Any], lost_outcome: LostOutcome = None
    ) -> None:
        """`arguments` are those of a subclass's constructor, as `locals()` has them."""
        # The caller's variables are not to be kept alive.
        formula, self._formula = self._formula, None
        study = Study.of(formula, arguments, self._roles, lost_outcome)
        if (
            not self._imputes
            and isinstance(study.missing, str)
            and study.missing == "impute"
        ):
            raise InputError(
                f"{type(self).__name__} has no standard errors to pool, so it does not impute. "
                "Use missing='indicator', or fit a frame from the imputed() of a model of an "
                "effect."
            )
        self._data = study.bind(arguments["exog"], self._prepare)
        self._by = study.by

    def _prepare(self, spec: Specification, missing: str | None) -> Specification:
        """Before any row is dropped: refuse what this model cannot take, or derive a role."""
        return spec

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
        cast(Any, cls).__init__(model, None, data, *args, **options)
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
