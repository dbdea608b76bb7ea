"""One result from those of several imputations: a combination, whose members they are."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from causalcal._types import Floats
from causalcal.errors import InputError
from causalcal.inference.estimates import Estimates
from causalcal.inference.rubin import Imputed
from causalcal.inference.weak_instrument import on_the_robust_set, robust_set
from causalcal.notes import EffectName, Note, Text
from causalcal.present.label_keys import Labels
from causalcal.present.wording import Wording
from causalcal.results import sensitivity, wald
from causalcal.results.base import NotOffered, Results
from causalcal.results.estimated import EstimateResults
from causalcal.results.pooled_diagnostics import PooledDiagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from causalcal.present.rendering import SummaryTable

_POOLED = (
    "The imputations are pooled by Rubin's rules. That assumes values that are missing at "
    "random, and imputations from a right model that has the treatment and the outcome. Counts "
    "and diagnostics are means over them."
)
_COLUMNS = (
    "fmi is the fraction of the information that is missing, and MC error how far other "
    "imputations would move an estimate"
)


# Of a standard error, the most that other imputations should move an estimate.
_MOST_NOISE = 0.1


def _too_few_imputations(effects: Imputed) -> list[Note]:
    """The rule is that of White, Royston and Wood (2011)."""
    pooled, noise = effects.pooled, effects.monte_carlo_error
    # Where means are compared, it is the comparison that a paper reports.
    compared = [scale != "mean" for scale in pooled.scales]
    listed = zip(pooled.names, noise, pooled.std_err, compared, strict=True)
    rough = {
        name: own / error
        for name, own, error, counts in listed
        if (counts or not any(compared)) and own > _MOST_NOISE * error
    }
    if not rough:
        return []
    worst = max(rough.values())
    needed = 5 * math.ceil(len(effects.parts) * (worst / _MOST_NOISE) ** 2 / 5)
    note = Note.of(
        "too_few_imputations",
        "More imputations are needed for the digits shown. Another {count} would move {moves} "
        "standard errors. About {needed} would bring that down to 0.1.",
        count=len(effects.parts),
        moves=[
            Text(EffectName(name), f" by {share:.2f}") for name, share in rough.items()
        ],
        needed=needed,
    )
    return [note]


class PooledResults(PooledDiagnostics, EstimateResults, kind="pooled effects"):
    """The effects of several imputations, pooled by Rubin's rules.

    It has the effects that each has. `df_resid` is the least `df` among `params`.
    What belongs to one imputation's rows or fits, such as `weights()`, is in `results`.
    """

    _sections = ("effects", "members", "pooled")

    @property
    def results(self) -> list[Any]:
        """Each imputation's own result."""
        kind = Results._kinds[str(self._record.members_kind)]
        return [kind(member) for member in self._record.members]

    @property
    def _first(self) -> Any:
        return Results._kinds[str(self._record.members_kind)](self._record.members[0])

    def _imputed(self, view: Callable[[Any], Estimates]) -> Imputed:
        return Imputed(self._each(view))

    @property
    def _offered(self) -> list[str]:
        return list(self._first._offered)

    @property
    def _on_request(self) -> list[str]:
        return list(self._first._on_request)

    @property
    def _headline(self) -> list[str]:
        return list(self._first._headline)

    def _effect(self, name: str) -> Estimates:
        return self._imputed(lambda own: own._effect(name)).pooled

    def _axis(self, effect: str, scale: str, outcome: str) -> str:
        return str(self._first._axis(effect, scale, outcome))

    def effects(
        self, names: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The table of any effects, with two more columns.

        Parameters
        ----------
        names, alpha
            As for one imputation. A ratio is pooled on the log scale.

        Returns
        -------
        pandas.DataFrame
            Also each effect's degrees of freedom, `df`, and its fraction of missing
            information, `fmi`.
        """
        estimates = self._named(names)
        each = self._imputed(lambda own: own._named(estimates.names))
        return estimates.table(alpha).assign(df=each.df, fmi=each.missing_information)

    def _df_of(self, matrix: Floats) -> float:
        return float(self._imputed(lambda own: own._params.times(matrix)).df.min())

    @property
    def _ipw(self) -> Estimates:
        return self._imputed(lambda own: own._ipw).pooled

    @property
    def regression(self) -> pd.Series:
        """The mean of the estimates from the outcome models alone."""
        return pd.concat([own.regression for own in self.results], axis=1).mean(axis=1)

    def _require(self, method: str) -> None:
        if not hasattr(self._first, method):
            raise NotOffered(f"{type(self._first).__name__} has no {method}() to pool.")

    def equality_test(self) -> wald.EqualityTest:
        """For subgroups or several arms, the test of Li, Raghunathan and Rubin (1991).

        Returns
        -------
        EqualityTest
        """
        self._require("equality_test")
        return wald.all_zero_when_pooled(self._imputed(lambda own: own._differences))

    def robust_interval(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """For an instrument, the interval from the pooled ITT and share of compliers.

        Parameters
        ----------
        alpha : float
            It has level 1 - `alpha`.

        Returns
        -------
        list of (lower, upper)
        """
        self._require("robust_interval")
        return robust_set(self._params, alpha)

    def e_value(self, effect: str | None = None, alpha: float = 0.05) -> pd.Series:
        """The E-value of the pooled risk ratio, if each imputation has one.

        Parameters
        ----------
        effect, alpha
            As for one imputation.

        Returns
        -------
        pandas.Series
        """
        self._require("e_value")
        return sensitivity.e_value(
            self.effects(self._first._risk_ratio(effect), alpha).iloc[0]
        )

    @property
    def influence(self) -> pd.DataFrame:
        """Not offered: each of `results` has its own."""
        raise NotOffered(self._instead_of("influence"))

    def influential(self, n: int = 5, effect: str | None = None) -> pd.DataFrame:
        """Not offered: each of `results` has its own.

        Parameters
        ----------
        n, effect
            As for one imputation.

        Returns
        -------
        pandas.DataFrame
        """
        raise NotOffered(self._instead_of("influential"))

    def plot_influence(
        self,
        effect: str | None = None,
        *,
        labels: Labels = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw that of the first imputation.

        Parameters
        ----------
        effect : str, optional
            As in `influential`.
        {plot}
        """
        return self._of_the_first(
            self._first.plot_influence(effect, labels=labels, ax=ax), ax
        )

    def _tests(self) -> list[str]:
        if hasattr(self._first, "robust_interval"):
            return [on_the_robust_set(self._params)]
        try:
            return [f"The pooled test of no differences has {self.equality_test()}."]
        except InputError:
            return []

    def _wording(self) -> Wording:
        own = self._first._wording()
        return replace(
            own,
            title=f"Pooled {own.title}",
            header=[*own.header, ("Imputations", str(len(self._record.members)))],
            meanings=[*own.meanings, _COLUMNS],
            tests=self._tests(),
            findings=[*own.findings, _POOLED],
        )

    @property
    def _tabulated(self) -> Imputed:
        """The effects in the summary."""
        names = self._effects.shown
        if self._first._record.survival:
            names = self._named(None).names
        return self._imputed(lambda own: own._named(names))

    def _notes(self) -> list[Note]:
        return [*_too_few_imputations(self._tabulated), *super()._notes()]

    def _summary_tables(self, alpha: float) -> list["SummaryTable"]:
        from causalcal.results.pooled_summary import pooled_tables

        # Subgroups have none of their own, and nor do the oldest files.
        each = self._each(lambda own: None if own._record.members else own._facts())
        facts = list(filter(None, each))
        return pooled_tables(self._record, self._tabulated, facts, alpha)
