"""The parameters that several docstrings share, under the marks that stand for them."""

import re
import textwrap
from typing import Any, TypeVar

Documented = TypeVar("Documented")

SHARED = {
    "data": """\
keep : str or list of str, optional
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
    Whole numbers, for a table of counts. Each row stands for so many people.
cluster : array or str, optional
    Cluster labels. Folds keep a cluster together, and variances allow for it.
missing : {"drop", "raise", "indicator", "impute"}, optional
    By default "drop" with a formula, and "raise" without. The other two keep rows
    that lack only covariates. "indicator" marks the gaps. "impute" is for a model
    of an effect or a mean, whose fit then gives a pooled result.
subset : array or str, optional
    A condition as for `DataFrame.query`, such as ``"age > 30"``, or the name of a
    Boolean column, or True for the rows to use, or their index labels.""",
    "randomized": """\
randomized : True, float, array or str, optional
    For a trial: True if everyone had the same chances, or the probability of treatment,
    or a column of those. With more arms, that of each row's own. No propensity score is
    then fitted, and the covariates only sharpen the estimate.""",
    "imputations": """\
imputations : int
    With ``missing="impute"``, how many to make. The `seed` of a fit draws them.""",
    "strata": """\
strata : array or str, optional
    A survey's strata, within which the clusters are nested. Pass the whole sample, and
    choose its rows with `subset`.""",
    "exposure": """\
exposure : array or str, optional
    For counts with ``family="poisson"``, each row's time at risk, and not its logarithm.
    The means are then rates per unit of it, or per day if it is durations.""",
    "lost": """\
missing_outcome : {"drop", "adjust"}
    "adjust" keeps the rows that lack the outcome, and takes it to be missing at
    random, given the arm and the covariates. That is wrong for a censored outcome, such
    as "died within five years" when some were followed for less. For that, use
    `SurvivalEffect`.""",
    "by": """\
by : array, str or list of those, optional
    Fit each subgroup by itself, and give a `SubgroupResults`. There may be 100. A string
    names a column. With several columns, each combination that occurs is a subgroup.""",
    "search": """\
cv : int, array or str
    A number of folds, or each row's fold label, or the column that has those.
    "loo" approximates leave-one-out, with no folds and no seed.
grid : sequence of float, optional
    Ratios to the largest useful penalty. By default 2^(-j/4), j = 0, ..., 40.
patience : int or None
    Stop once this many penalties in a row have not improved on the best.
    None walks the whole grid.
seed : int
    Draws the folds, and any imputations. No global state is touched.
solver : {"lbfgsb", "active-set"}
    They give the same answer, and the second is the faster.
n_jobs : int, optional
    As in joblib, whose `parallel_config` is followed by default. The folds are
    fitted side by side, and otherwise threads share the rows of a large fit.
progress : bool, optional
    Show a bar. By default a long fit does, in a terminal or a notebook.""",
    "adaptive": """\
cv : "loo", int, array or str
    How the penalties are chosen. "loo" approximates leave-one-out, and is never
    taken for a column's name. Anything else is as in `fit`.
seed : int
    Draws any folds and imputations.
cov_type : {"HC3", "plugin"}
    As in `fit`.
n_jobs : int, optional
    As in `fit`. The searches run side by side.
progress : bool, optional
    Show a bar. By default a long fit does, in a terminal or a notebook.""",
    "balance": """\
estimand : str, optional
    As in `weights`.
all_levels : bool
    Add a row, named like `g[east]`, for each level that has no column of its own: a
    reference level, any level under a contrast such as `Sum`, or one whose column was
    dropped as a duplicate. Those can be the worst balanced. They come after the
    columns, and need their factor to be a main effect.""",
    "plot": """\
labels : dict, optional
    Text to show in place of names, as in `table_one`.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default, on a new figure that suits a journal's column.

Returns
-------
matplotlib.figure.Figure""",
}
_MARK = re.compile(rf"^( *)\{{({'|'.join(SHARED)})\}}$", re.M)


def fill_in(target: Documented) -> Documented:
    """Replace each line such as `{plot}` in the docstrings of a class and of its methods."""
    documented: Any
    for documented in (target, *vars(target).values()):
        if callable(documented) and _MARK.search(text := documented.__doc__ or ""):
            documented.__doc__ = _MARK.sub(
                lambda m: textwrap.indent(SHARED[m[2]], m[1]), text
            )
    return target
