"""Refuse a fit without a penalty when the data do not determine what is asked of it."""

import numpy as np

from causalcal._types import Bools
from causalcal.errors import NoSolutionError, Notes, counted, listing
from causalcal.lasso.fit import Fit
from causalcal.lasso.identification import Identification, identify
from causalcal.lasso.problem import Problem
from causalcal.models.fitting import Label


def check_determined(
    problem: Problem,
    fit: Fit,
    others: Bools | None,
    *,
    propensity: bool,
    names: list[str],
    label: Label,
    notes: Notes,
) -> None:
    """`others` are the rows that the fit's arm must stand in for, if it has an arm."""
    if (
        fit.rule != "fixed"
        or fit.penalty
        or np.ptp(problem.response[problem.omega > 0]) == 0
    ):
        return
    found = identify(problem, fit)

    def columns(rows: Bools) -> str:
        return listing(names[j] for j in found.columns_behind(rows))

    cause = None if problem.loss.unbounded else _cause(found, fit, others, propensity)
    if cause:
        text, rows = cause
        raise NoSolutionError(
            f"Without a penalty, {label.subject} is not determined: "
            f"{text.replace('COLUMNS', columns(rows)) if rows.any() else text}. "
            f"Use penalty='cv', or fewer columns or coarser levels.{label.advice}"
        )
    if found.separated.any() and not problem.loss.unbounded:
        message = (
            f"In {label.subject}, {columns(found.separated)} predict "
            f"{counted(found.separated.sum(), 'row')} perfectly (separation). The fitted "
            "means have a limit, but those coefficients have none."
        )
        (notes.warn if others is None else notes.append)(message)
    elif len(found.directions):
        notes.append(
            f"The columns of {label.subject} are collinear on the rows that it weights, "
            "so its coefficients are one choice among many."
        )


def _cause(
    found: Identification, fit: Fit, others: Bools | None, propensity: bool
) -> tuple[str, Bools] | None:
    """Why the fit will not do, and the rows concerned."""
    rows = int(found.fitted.sum())
    if rows <= found.rank:
        none = np.zeros_like(found.fitted)
        return (
            f"with as many independent columns as its {counted(rows, 'row')}, it has too few rows",
            none,
        )
    if (found.separated == found.fitted).all():
        return (
            "COLUMNS predict its response perfectly (complete separation)",
            found.separated,
        )
    if others is None:
        return None
    lost = (
        found.separated & others if propensity else found.undetermined(others, fit.eta)
    )
    if not lost.any():
        return None
    how = (
        "separation"
        if propensity or found.separated.any()
        else "no variation within the arm"
    )
    return (
        f"the arm says nothing about {counted(lost.sum(), 'row')} outside it, through {how} in COLUMNS",
        lost,
    )
