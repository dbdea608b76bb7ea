"""From an analysis to the record that a result holds."""

from typing import Any

from causalcal._parallel import workers
from causalcal.analysis.adaptive import fit_adaptively
from causalcal.analysis.cautions import give_cautions
from causalcal.analysis.checked import fit_and_check
from causalcal.analysis.options import Options
from causalcal.analysis.recording import analysis_record
from causalcal.errors import Notes
from causalcal.inference.analysis import Analysis
from causalcal.inference.balance import ColumnMeans
from causalcal.storage.records import Record


def run_analysis(analysis: Analysis, options: Options, **roles: Any) -> Record:
    """Fit, give the warnings that the fit earns, and record it.

    `roles` are the columns that a summary names, as `DataRecord` has them.
    """
    if options.adaptive:
        checked = fit_adaptively(analysis, options)
    else:
        checked = fit_and_check(analysis, options, Notes())
    with workers(options.settings.n_jobs):
        data = checked.fitted.analysis.data
        column_means = ColumnMeans(data.stored.columns, data.sampling.weights)
        give_cautions(checked, column_means, options)
        return analysis_record(checked, column_means, options, roles)
