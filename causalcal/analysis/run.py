"""From an analysis to the record that a result holds."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from causalcal.analysis.adaptive import fit_adaptively
from causalcal.analysis.cautions import OutcomeCautions, give_cautions, warn_of_outcome
from causalcal.analysis.checked import CheckedFit, fit_and_check
from causalcal.analysis.options import Options
from causalcal.analysis.recording import analysis_record
from causalcal.errors import Notes
from causalcal.inference.analysis import Analysis
from causalcal.inference.balance import ColumnMeans
from causalcal.scale import workers
from causalcal.storage.records import Record


def run_analysis(analysis: Analysis, options: Options, **roles: Any) -> Record:
    """Fit, give the warnings that the fit earns, and record it.

    `roles` are the columns that a summary names, as `DataRecord` has them.
    """
    if options.adaptive:
        checked = fit_adaptively(analysis, options)
    else:
        checked = fit_and_check(analysis, options, Notes())
    return cautioned_record(
        checked, options, roles, partial(warn_of_outcome, options.adaptive)
    )


def cautioned_record(
    checked: CheckedFit,
    options: Options,
    roles: Mapping[str, Any],
    of_outcome: OutcomeCautions,
) -> Record:
    with workers(options.settings.n_jobs):
        weights = checked.fitted.analysis.sampling.weights
        column_means = ColumnMeans(checked.design, weights)
        give_cautions(checked, column_means, options, of_outcome)
        return analysis_record(checked, column_means, options, roles)
