"""The job of comparing scenarios: from a fit or a model to results, and to their folder."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from estimation.projection.fits import Fit, load_fit
from estimation.projection.scenarios import ScenarioOptions, projected_outcomes, scenarios_of_model, scenarios_over_fit
from estimation.projection.within_fit import plan_of
from estimation.public_results import Results, public_results
from estimation.results.folder import check_destination
from estimation.results.results import ResultsSource, TypedResults, read_results
from estimation.results.summaries.scenarios import ScenariosSummary
from estimation.study.scenario_file import ScenarioFile, ScenarioSource, read_scenario_file
from simulators.errors import InputError
from simulators.file_systems import is_within
from simulators.language.model_file import ModelSource, built_in_models, load_model
from simulators.seeds import chosen_seed


def compare_scenarios(
    source: Fit | Results | ModelSource,
    file: ScenarioSource | None = None,
    horizon: float | None = None,
    *,
    draws: int | None = None,
    limits: Sequence[str] = (),
    force: bool = False,
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Results:
    """Play each scenario on the same draws, and set its outcomes against the baseline's.

    Parameters
    ----------
    source
        A fit, the results of a run or their folder, which are played from the end of the data. Or a model, from t = 0.
    file
        A file or a dict with [scenarios], and any [outcomes], [economics] and [parameters]; or an example's name.
        By default, the scenarios are those of the study or the model.
    horizon
        How far to play them, in model time. By default that of [scenarios], or else the objective's.
    draws
        By default 2,000, or fewer if more would only repeat them.
    limits
        Further limits whose chance of being passed is wanted, such as ``"H <= 400"``.
    force
        Play them even on a fit that did not converge.
    values
        Numbers that hold in every scenario, in the place of fitted or assumed ones.
    output
        A folder for the tables, the plots and a report.

    Returns
    -------
    Results
        Its ``summary`` has ``scenarios`` and ``frontier``. Its table ``scenario_draws`` has every draw's outcomes.
    """
    values = dict(values or {})
    fitted = None
    if isinstance(source, Results) or _is_folder(source):
        fitted = read_results(source)  # type: ignore[arg-type]
    if output is not None:
        _check_output(Path(output), None if fitted is None else fitted.folder)
    if fitted is None and not isinstance(source, Fit):
        read = _with_values(read_scenario_file(file, load_model(source)), values)  # type: ignore[arg-type]
        results = scenarios_of_model(read, ScenarioOptions(chosen_seed(seed), horizon, draws, limits))
    else:
        fit = source if isinstance(source, Fit) else load_fit(fitted)  # type: ignore[arg-type]
        if not (fit.converged or force):
            remedy = (
                "See the warnings in its report, and fit again. Or add `force=True`, and do not rely on the result."
            )
            place = str((fitted and fitted.folder) or "the fit")
            raise InputError.at(place, "this fit did not converge, so no scenario is played on it.", remedy)
        study = fit.unknowns.study
        values = {**fit.changes, **values}
        read = _with_values(read_scenario_file(file, study.model, {*study.estimated, *study.curves}), values)
        changes = {element: values[name] for name in values for element in read.model.strata.elements(name)}
        plan = None if fitted is None else plan_of(fitted.as_fit(), read.model)
        options = ScenarioOptions(chosen_seed(study.seed if seed is None else seed), horizon, draws, limits, plan)
        results = scenarios_over_fit(replace(fit, changes=changes), read, options)
    if output is not None:
        results = _write(results, Path(output), fitted)
    return public_results(results)


def project_outcomes(
    fit: Fit | ResultsSource,
    horizon: float | None = None,
    seed: int | None = None,
    *,
    values: Mapping[str, float] | None = None,
) -> dict[str, dict[str, float]]:
    """Return each outcome's ``mean``, ``median``, ``lower`` and ``upper`` over a ``horizon`` from the end of the data.

    The arguments are those of :func:`epicalib.forecast`. A model without [outcomes] gives an empty dict.
    """
    fit = replace(fit, changes={**fit.changes, **(values or {})}) if isinstance(fit, Fit) else load_fit(fit, values)
    options = ScenarioOptions(chosen_seed(fit.unknowns.study.seed if seed is None else seed), horizon)
    projected = projected_outcomes(fit, options.horizon, options.seed)
    return {} if projected is None else {name: spread.to_json() for name, spread in projected.values.items()}


def _is_folder(source: object) -> bool:
    """A built-in model's name means that model, unless a results folder has the name."""
    if not isinstance(source, str | os.PathLike) or not Path(source).is_dir():
        return False
    return os.fspath(source) not in built_in_models() or Path(source, "summary.json").exists()


def _with_values(file: ScenarioFile, values: Mapping[str, float]) -> ScenarioFile:
    priors = {name: prior for name, prior in file.priors.items() if name not in values}
    return replace(file, model=file.model.with_values(values), priors=priors)


def _check_output(output: Path, fit: Path | None) -> None:
    if fit is not None and is_within(fit, output):
        cause = "this holds the fit, which the scenarios would replace."
        raise InputError.at(str(output), cause, "Give `output` another folder.")
    check_destination(output)


def _write(
    results: TypedResults[ScenariosSummary], output: Path, fitted: TypedResults | None
) -> TypedResults[ScenariosSummary]:
    from estimation.report.folders import write_scenarios_folder  # matplotlib is slow to import

    write_scenarios_folder(results, output, [] if fitted is None else fitted.access())
    return replace(results, folder=output)
