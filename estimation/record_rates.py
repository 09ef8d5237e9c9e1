"""The job of estimating rates: from stays, visits or an event log to their rates, and perhaps a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from estimation.inference.closed_form import rates as estimators
from estimation.results.folder import check_destination
from estimation.results.locks import reserved
from estimation.results.rates import rates_results
from estimation.study.study_file import StudySource, load_study
from simulators.errors import InputError
from simulators.language.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from estimation.inference.closed_form.multipliers import Rates


def estimate_rates(
    study: StudySource | Model,
    output: str | os.PathLike[str] | None = None,
    *,
    everything: bool = False,
    events: str | os.PathLike[str] | pd.DataFrame | None = None,
    until: float | None = None,
    runs: int | None = None,
    as_printed: bool = False,
    region: str | None = None,
    values: Mapping[str, float] | None = None,
) -> Rates:
    """Estimate what a study's stays, event log and visits say of the rates. Its series are not used.

    Parameters
    ----------
    study
        A study; or with ``events``, a model.
    output
        A folder for the tables and plots.
    everything
        Also estimate the parameters that shape a rate, such as a half-saturation constant or a share, though the
        study gives them no prior. Those that it fixes, or that set the initial state, are held. ``events`` implies it.
    events, until, runs
        An event log, the time up to which it was kept, and the number of runs if some left no row.
    as_printed
        Use the biased estimators of :func:`printed_rates`.
    region
        Picks one, in a study with ``by``.
    values
        Numbers that fix parameters or initial states, whatever the study says of them.
    """
    folder = None if output is None else Path(output)
    with reserved(folder):
        if folder is not None:
            check_destination(folder)
        if events is not None and until is not None:
            log: dict[str, object] = {"file": events, "until": until}
            if runs is not None:
                log["runs"] = runs
            loaded = load_study({"model": study, "events": log}, values)
        elif events is not None or until is not None or runs is not None:
            remedy = "Give both `events` and `until`, the time up to which the log was kept."
            raise InputError.at("events" if events is None else "until", "this argument is missing.", remedy)
        elif isinstance(study, Model):
            raise InputError.at("study", "this is a model, where a study is needed.", "Give `events` and `until` too.")
        else:
            loaded = load_study(study, values, region)
        if as_printed:
            rates = estimators.printed_rates(loaded)
        else:
            rates = estimators.estimate_rates(loaded, everything=everything or events is not None)
        if folder is not None:
            from estimation.report.folders import write_partial_folder  # matplotlib is slow to import

            write_partial_folder(rates_results(loaded, rates), folder)
    return rates
