"""What a run found, and whether it can be trusted, in plain sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from estimation.number_text import chance, is_missing, with_interval
from estimation.report.tables.grids import Summary, forecast_text, when
from estimation.report.text import wording
from estimation.report.text.plan_text import BASELINE, plan_findings
from estimation.results.results import fit_converged, misfits

_MOST_SENTENCES = 4


def verdict(summary: Summary) -> str:
    count = len(summary["warnings"])
    if not summary["converged"]:
        if "control" in summary and fit_converged(summary):
            return "Do not rely on the plan: the fit converged, but no plan was found that passes its checks."
        return "Do not rely on these results: the computation did not converge. The warnings say what to try."
    if names := misfits(summary):
        missed = wording.joined([summary["fit"][name].get("description") or name for name in names])
        return f"Do not rely on these results: the computation converged, but the model does not follow {missed}."
    if "posterior" in summary:
        opening = "The fit converged: its independent chains agree."
    elif summary["mle"]["parameters"]:
        source = summary["mle"].get("draws", {}).get("method")
        rest = f"bands come from the {source}" if source else "curves show only that one fit"
        opening = f"The search for the best fit converged. No posterior was drawn, so {rest}."
    else:
        opening = "Only the rates were estimated." if summary["rates"] else "Nothing was fitted."
    if fitted := [check for check in summary.get("fit", {}).values() if check["fitted"]]:
        inside, points = (sum(check[key] for check in fitted) for key in ("inside", "points"))
        opening += f" Its 95% bands hold {inside:,} of the {points:,} observations."
    if count:
        return f"{opening} Read the {'warning' if count == 1 else f'{count} warnings'} before you rely on the results."
    return f"{opening} The results hold as far as the model and its assumed values do."


def findings(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What was fitted leads: transmission, estimates and the forecast of the data. A plan's figures follow."""
    if not fit_converged(summary):
        return []
    sentences = [*_transmission(summary, tables), *_estimates(summary, tables["parameters"])]
    sentences += _forecasts(summary, tables)
    sentences += _left_open(summary, tables["parameters"])
    if (control := summary.get("control")) and control["converged"]:
        sentences += plan_findings(control, summary["model"], tables)
    return sentences


def _with_interval(quantity: Any) -> str:
    """Give the median of a posterior, or else the MLE."""
    return with_interval(quantity.get("median", quantity.get("estimate")), quantity.get("lower"), quantity.get("upper"))


def _transmission(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    sentences, derived = [], summary.get("posterior", summary["mle"]).get("derived", {})

    def host_to_host(name: str) -> str:
        if (whole_cycle := derived.get(f"{name}_host_to_host")) is None:
            return ""
        return (
            " That counts one generation, from host to vector or back; from host to host it was "
            f"{_with_interval(whole_cycle)}."
        )

    if (basic := derived.get("R0")) is not None:
        sentences.append(
            f"At the start the basic reproduction number was {_with_interval(basic)}, under the measures then in force "
            f"and with any immunity that the model leaves out.{host_to_host('R0')}"
        )
    if "reproduction" in tables and not is_missing((last := tables["reproduction"].iloc[-1])["chance_above_1"]):
        value = _with_interval(derived.get("R_end", last))  # as in the table of parameters
        if "imported" in derived.get("R_end", {}).get("description", ""):
            value += ", leaving out imported infections"
        sentences.append(
            f"At the end of the data ({when(last)}) the effective reproduction number was {value}."
            f"{host_to_host('R_end')} The chance that it was above 1, where infections grow, is "
            f"{chance(last['chance_above_1'])}."
        )
    return sentences


def _model_rows(table: pd.DataFrame) -> pd.DataFrame:
    rows = table.set_index("parameter")
    return rows[rows["kind"] == "model"] if "kind" in rows else rows.iloc[:0].assign(determined_by="")


def _estimates(summary: Summary, table: pd.DataFrame) -> list[str]:
    """Give the rates that were counted and the user's own quantities; or else what the data determine."""
    model, rows, sentences = summary["model"], table.set_index("parameter"), []
    for name, rate in summary["rates"].items():
        if rate["events"] is not None:
            description = rows["description"].get(name) or model.get("parameters", {}).get(name)
            sentences.append(
                f"{f'The {description}' if description else name} was {_with_interval(rate)} a {model['time_unit']}, "
                f"from {rate['events']:,} recorded events."
            )
    parameters = _model_rows(table)
    determined = [
        name for name in parameters.index[parameters["determined_by"] == "data"] if name not in summary["rates"]
    ]
    sources = summary["study"].get("derived_from", {})
    asked = [name for name in summary["study"].get("derived", ()) if name in rows.index]
    asked.sort(key=lambda name: any(wording.is_assumed(model, source) for source in sources.get(name, ())))
    for name in asked or (determined if "reproduction" not in summary["tables"] else ()):
        keys = ("median", "lower", "upper") if "median" in rows else ("mle_estimate", "mle_lower", "mle_upper")
        label = rows["description"][name] or name
        if re.match("[a-z]{2,}( |$)", rows["description"][name] or ""):  # a word, and not a name such as gamma_h
            label = label[0].upper() + label[1:]
        value = with_interval(*(rows.loc[name].get(key) for key in keys))
        sentences.append(f"{wording.marked(model, label, sources.get(name, ()))}: {value}.")
    return sentences[:_MOST_SENTENCES]


def _left_open(summary: Summary, table: pd.DataFrame) -> list[str]:
    parameters, model = _model_rows(table), summary["model"]
    is_determined = parameters["determined_by"] == "data"
    if is_determined.all():
        return []
    model = {**model, "parameters": {**model.get("parameters", {}), **parameters["description"].to_dict()}}
    settled, left_open = (wording.the(model, list(parameters.index[kept])) for kept in (is_determined, ~is_determined))
    ending = (
        "wholly or partly to the priors, which are assumptions" if "posterior" in summary else "wholly or partly open"
    )
    if not settled:
        return [f"The data leave {left_open} {ending}."]
    kind = "constant parameters" if (table["kind"] == "walk").any() else "parameters"
    return [
        f"Of {len(parameters)} {kind}, and given the values that were fixed, the data determine only {settled}. "
        f"They leave {left_open} {ending}."
    ]


def _forecasts(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    if "forecast_bands" not in tables or summary.get("control", {}).get("changes"):  # a what-if has another future
        return []
    last = tables["forecast_bands"].groupby("series", sort=False).tail(1)[: _MOST_SENTENCES - 1]
    sentences = []
    for _, row in last.iterrows():
        check = summary["fit"][row["series"]]
        period = check.get("unit", "").partition("number a ")[2]
        moment = f"in the {period} ending {when(row)}" if period else f"at {when(row)}"
        if period == "day" and row.get("date"):
            moment = f"on {when(row)}"
        sentences.append(
            f"If {BASELINE}, the forecast of {check['description']} {moment} is {forecast_text(check, row)}."
        )
    return sentences
