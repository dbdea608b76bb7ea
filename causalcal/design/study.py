"""What a model was asked to read, apart from its data. It can be bound to many frames."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from causalcal.design.dataset import Dataset
from causalcal.design.reading import LostOutcome, read
from causalcal.design.survey import warn_of_missing_strata
from causalcal.design.terms.specification import (
    Request,
    Specification,
    from_arrays,
    from_formula,
)
from causalcal.errors import InputError, check_option
from causalcal.notes import warnings_given
from causalcal.scale import one_blas_thread
from causalcal.scale.partitions import read_together

# The roles that any question may have, after its own.
_COMMON_ROLES = ("exposure", "weights", "freq_weights", "cluster", "strata")
_MOST_COLUMNS = 9


def _columns_of(by: Any) -> list[Any]:
    """A short list is of columns, since it has too few values to label the rows."""
    if isinstance(by, pd.DataFrame):
        by = [by.iloc[:, j] for j in range(by.shape[1])]
    elif not (isinstance(by, list | tuple) and len(by) <= _MOST_COLUMNS):
        return [by]
    return list(by) or [None]


@dataclass(frozen=True)
class Study:
    """Without a `formula` the outcome is `endog`. `names` are those that a formula may use."""

    formula: str | None
    names: Mapping[str, Any]
    endog: Any
    request: Request
    min_nonzero: float
    missing: str | None
    lost_outcome: LostOutcome
    # The roles that make the subgroups, and whether strata could have been given.
    by: list[str]
    takes_strata: bool

    @classmethod
    def of(
        cls,
        formula: tuple[str, Mapping[str, Any]] | None,
        arguments: Mapping[str, Any],
        needed: Sequence[str],
        lost_outcome: LostOutcome,
    ) -> "Study":
        """From a constructor's arguments, among which the `needed` ones are columns."""
        given = arguments.get
        roles = {role: given(role) for role in needed}
        columns = [] if given("by") is None else _columns_of(given("by"))
        by = {f"by[{k}]" if k else "by": column for k, column in enumerate(columns)}
        for role, value in (roles := roles | by).items():
            if value is None:
                raise InputError(
                    f"{role} is None. Give its values, or its column's name."
                )
        roles |= {
            role: given(role) for role in _COMMON_ROLES if given(role) is not None
        }
        check_option("interactions", given("interactions", False), (False, True))
        text, names = formula or (None, {})
        return cls(
            formula=text,
            names=names,
            endog=given("endog"),
            request=Request(
                roles,
                given("subset"),
                given("interactions", False),
                given("keep"),
                given("on"),
            ),
            min_nonzero=given("min_nonzero", 0),
            missing=given("missing"),
            lost_outcome=lost_outcome,
            by=list(by),
            takes_strata="strata" in arguments,
        )

    def bind(
        self,
        frame: Any,
        prepare: Callable[[Specification, str | None], Specification] | None = None,
    ) -> Dataset:
        """`frame` is the data or the covariates. `prepare` comes before any row is dropped."""
        given = [self.endog, frame, self.request.subset, self.request.roles]
        with warnings_given() as warned:
            endog, frame, subset, roles = read_together(given)
        request = replace(self.request, subset=subset, roles=roles)
        with one_blas_thread, warnings_given() as later:
            if self.formula is None:
                spec = from_arrays(endog, frame, request)
            else:
                spec = from_formula(self.formula, frame, self.names, request)
            if prepare:
                spec = prepare(spec, self.missing)
            data = read(spec, self.missing, self.min_nonzero, self.lost_outcome)
        data.notes.keep(warned + later)
        if (
            self.takes_strata
            and "strata" not in roles
            and data.sampling.cluster is not None
        ):
            warn_of_missing_strata(spec, data.rows, data.sampling.cluster, data.notes)
        return data
