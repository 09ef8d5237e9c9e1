"""What a run found, and whether it can be trusted, in plain sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pandas as pd

from estimation.number_text import chance, is_missing, with_interval
from estimation.report.grids import Summary, when
from estimation.report.plan_text import BASELINE, plan_findings
from estimation.results.results import fit_converged, misfits
from simulators.errors import listed

_MOST_SENTENCES = 4


def verdict(summary: Summary) -> str:
    count = len(summary["warnings"])
    if not summary["converged"]:
        if "control" in summary and fit_converged(summary):
            return "Do not rely on the plan: the fit converged, but no plan was found that passes its checks."
        return "Do not rely on these results: the computation did not converge. The warnings say what to try."
    if names := misfits(summary):
        return (
            f"Do not rely on these results: the computation converged, but the model does not follow {listed(names)}."
        )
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
    if not fit_converged(summary):
        return []
    sentences = [*_transmission(summary, tables), *_estimates(summary, tables["parameters"])]
    if (control := summary.get("control")) and control["converged"]:
        return [*sentences, *plan_findings(control, summary["model"], tables)]
    return [*sentences, *_forecasts(summary, tables)]


def _transmission(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    sentences, derived = [], summary.get("posterior", summary["mle"]).get("derived", {})
    if (basic := derived.get("R0")) is not None:
        value = with_interval(basic.get("median", basic.get("estimate")), basic.get("lower"), basic.get("upper"))
        sentences.append(
            f"At the start the basic reproduction number was {value}, under the measures then in force and with any "
            "immunity that the model leaves out."
        )
    if "reproduction" in tables and not is_missing((last := tables["reproduction"].iloc[-1])["chance_above_1"]):
        own = derived.get("R_end", last)  # as in the table of parameters
        value = with_interval(own.get("median", own.get("estimate")), own["lower"], own["upper"])
        sentences.append(
            f"At the end of the data ({when(last)}) the effective reproduction number was {value}. The chance "
            f"that it was above 1, where infections grow, is {chance(last['chance_above_1'])}."
        )
    return sentences


def _estimates(summary: Summary, table: pd.DataFrame) -> list[str]:
    """Give the rates that were counted and the user's own quantities; or else what the data determine."""
    unit, rows, sentences = summary["model"]["time_unit"], table.set_index("parameter"), []

    def label(name: str, bare: bool = False) -> str:
        description = rows["description"].get(name)
        if bare and description:
            return (
                f"{description[0].upper()}{description[1:]}"
                if re.match("[a-z]{2,} [a-z]", description)
                else description
            )
        return f"The {description} ({name})" if description else name

    for name, rate in summary["rates"].items():
        if rate["events"] is not None:
            value = with_interval(rate["estimate"], rate["lower"], rate["upper"])
            sentences.append(f"{label(name)} was {value} a {unit}, from {rate['events']:,} recorded events.")
    own = rows[rows["kind"] == "model"] if "kind" in rows else rows.iloc[:0].assign(determined_by="")
    known = [name for name in own.index[own["determined_by"] == "data"] if name not in summary["rates"]]
    asked = [name for name in summary["study"].get("derived", ()) if name in rows.index]
    for name in asked or (known if "reproduction" not in summary["tables"] else ()):
        keys = ("median", "lower", "upper") if "median" in rows else ("mle_estimate", "mle_lower", "mle_upper")
        sentences.append(f"{label(name, True)}: {with_interval(*(rows.loc[name].get(key) for key in keys))}.")
    sentences = sentences[:_MOST_SENTENCES]
    if open_ones := list(own.index[own["determined_by"] != "data"]):
        settled = [name for name in own.index if name not in open_ones]
        named = [
            f"{name} ({text})" if (text := rows["description"][name]) and len(settled) < 3 else name for name in settled
        ]
        walks = bool((rows["kind"] == "walk").any())
        opening = (
            f"Of {len(own)} {'constant ' * walks}parameters, and given the values that were fixed, the data determine "
            f"only {listed(named)}. They leave"
            if settled
            else "The data leave"
        )
        ending = "wholly or partly to the priors, which are assumptions" if "posterior" in summary else "open"
        sentences.append(f"{opening} {listed(open_ones)} {ending}.")
    return sentences


def _forecasts(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    if "forecast_bands" not in tables:
        return []
    last = tables["forecast_bands"].groupby("series", sort=False).tail(1)[: _MOST_SENTENCES - 1]
    sentences = []
    for _, row in last.iterrows():
        check = summary["fit"][row["series"]]
        period = check.get("unit", "").partition("number a ")[2]
        value = with_interval(row["median"], row["lower"], row["upper"])
        value = re.sub(r"\.0+\b", "", value) if check.get("unit") != "value" else value  # counts are whole
        moment = f"in the {period} ending {when(row)}" if period else f"at {when(row)}"
        sentences.append(f"If {BASELINE}, the forecast of {check['description']} {moment} is {value}.")
    return sentences
