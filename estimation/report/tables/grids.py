"""Tables of a fit as text, shared by the page and the terminal."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from estimation.inference.thresholds import DIVERGENT_SHARE, LEAST_ESS, MOST_R_HAT, MOST_SOLVER_ERROR
from estimation.number_text import estimate, exact, figure, is_missing, whole_with_interval, with_interval
from simulators.language.expressions import Formula
from simulators.language.model import Model

Summary = Mapping[str, Any]

_RATE_HEADERS = ("Estimate", "95% interval", "Events", "Exposure")


@dataclass(frozen=True)
class Grid:
    """A table of texts. The first ``words`` columns hold words, and the rest numbers."""

    headers: list[str]
    rows: list[list[str]]
    words: int = 1

    def without_empty_columns(self) -> Grid:
        kept = [i for i in range(len(self.headers)) if any(row[i] not in ("", "–") for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Grid([self.headers[i] for i in kept], rows, sum(i < self.words for i in kept))


def when(row: pd.Series) -> str:
    return str(row["date"]) if row.get("date") else f"t = {row['time']:g}"


def forecast_text(check: Summary, row: Any) -> str:
    """Give a forecast's median and interval: in whole people, unless the series' values are no counts."""
    show = with_interval if check.get("unit") == "value" else whole_with_interval
    return show(row["median"], row["lower"], row["upper"])


def series_source(summary: Summary, name: str) -> str:
    """Say which file and column a series was read from. Earlier releases kept only the file's name."""
    series = summary["study"]["series"][name]
    text = series.get("file") or summary["study"].get("sources", {}).get(f"series.{name}", {}).get("file", "")
    if series.get("column"):
        text += f", column “{series['column']}”"
    if series.get("selection"):
        text += f" ({series['selection']})"
    if series.get("cumulative"):
        text += ", read as a running total"
    if series.get("rolling"):
        text += f", read as a rolling sum of {series['rolling']} rows"
    return text


def rates_grid(rates: Mapping[str, Any]) -> Grid:
    return Grid(["Rate", *_RATE_HEADERS], [[name, *_rate_cells(rate)] for name, rate in rates.items()])


def groups_grid(table: pd.DataFrame) -> Grid:
    """The p-value stands once for each way of splitting."""
    first = ~table.duplicated(["stays", "parameter", "by"])
    rows = [
        [
            *([row["parameter"], row["by"]] if opens else ["", ""]),
            row["group"],
            *_rate_cells(row),
            figure(row["p_value"], 2) if opens else "",
        ]
        for opens, row in zip(first, table.to_dict("records"), strict=True)
    ]
    return Grid(["Rate", "By", "Group", *_RATE_HEADERS, "p, if all equal"], rows, words=3)


def _rate_cells(rate: Mapping[str, Any]) -> list[str]:
    value, interval = estimate(rate["estimate"], rate["lower"], rate["upper"])
    if is_missing(rate["events"]):
        return [value, "not determined" if is_missing(rate["estimate"]) else interval, "–", "–"]
    return [value, interval, f"{rate['events']:,}", exact(float(f"{rate['exposure']:.8g}"))]


def kinds_of(table: pd.DataFrame) -> pd.Series:
    """Return "model", "walk", "observation", "derived" or "weekday" for each row of the parameters."""
    earlier = table["time"].isna().map({True: "model", False: "walk"}).mask(table["prior"] == "derived", "derived")
    kinds, names = table.get("kind", earlier), table["parameter"].astype(str)
    return kinds.mask(names.str.contains(r"weekday\[\d\]$|_on_\w+day$") & (kinds != "model"), "weekday")


def parameters_grid(summary: Summary, table: pd.DataFrame, kinds: Collection[str], detailed: bool = True) -> Grid:
    """Set the three estimators side by side. The priors are shown if ``detailed``."""
    rows = []
    for _, row in table[kinds_of(table).isin(kinds)].iterrows():
        if "weekday[" in row["parameter"]:  # the factors that these give say the same more plainly
            continue
        name, rate = row["parameter"], summary["rates"].get(row["parameter"], {})
        later = row["time"] > 0
        cells = [name + ("" if is_missing(row["time"]) else f" at {when(row)}")]
        cells += ["" if later else row["description"]]
        cells += [row["prior"] if detailed and not later and row["prior"] != "derived" else ""]
        cells += [row.get("determined_by") or ""]
        cells += [with_interval(rate["estimate"], rate["lower"], rate["upper"]) if rate.get("events") else "–"]
        if is_missing(row.get("mle_estimate")):
            cells += ["–"]
        elif row["mle_identifiable"]:
            cells += [with_interval(row["mle_estimate"], row.get("mle_lower"), row.get("mle_upper"))]
        else:
            cells += ["not determined"]
        rows.append([*cells, with_interval(row["median"], row["lower"], row["upper"]) if "median" in row else "–"])
    headers = ["Name", "Meaning", "Prior", "Determined by", "Closed form", "MLE", "Posterior"]
    return Grid(headers, rows, 4).without_empty_columns()


def combinations_grid(summary: Summary) -> Grid:
    drawn = summary.get("posterior", {}).get("combinations", {})
    rows = [
        [name, figure(value), with_interval(own["median"], own["lower"], own["upper"]) if own else "–"]
        for name, value in summary["mle"].get("combinations", {}).items()
        for own in [drawn.get(name)]
    ]
    return Grid(["Combination", "MLE", "Posterior"], rows).without_empty_columns()


def assumed_grid(assumed: Mapping[str, Any]) -> Grid:
    rows = [[name, own["description"], exact(own["value"])] for name, own in assumed.items()]
    return Grid(["Name", "Meaning", "Value"], rows, 3).without_empty_columns()


def diagnostics_grid(posterior: Mapping[str, Any]) -> Grid:
    def worst(key: str, pick: Any) -> float | None:
        values = [marginal[key] for marginal in posterior["parameters"].values()]
        return None if None in values else pick(values)

    draws = posterior["sampler"]["chains"] * posterior["sampler"]["draws"]
    rows = [
        ["Agreement of the chains (largest R-hat)", figure(worst("r_hat", max), 5), f"at most {MOST_R_HAT}"],
        ["Effective draws (least bulk ESS)", figure(worst("ess_bulk", min)), f"at least {LEAST_ESS}"],
        ["Divergent draws", f"{posterior['divergences']:,} of {draws:,}", f"under {DIVERGENT_SHARE:.1%}"],
        ["Solver's error in the log-likelihood", figure(posterior["solver_error"], 2), f"at most {MOST_SOLVER_ERROR}"],
    ]
    if (failures := posterior.get("solver_failures")) is not None:
        rows.append(["Points tried where the solver failed, tuning included", f"{failures:,}", "–"])
    return Grid(["Check", "Found", "Needed"], rows)


def series_grid(summary: Summary, fit: pd.DataFrame) -> Grid:
    rows = []
    for name, own in summary["study"]["series"].items():
        seen, check = fit[(fit["series"] == name) & fit["observed"].notna()], summary["fit"][name]
        span = f"{when(seen.iloc[0])} to {when(seen.iloc[-1])}" if len(seen) else "–"
        period = own["period"] + f" {summary['model']['time_unit']}" * own["period"][0].isdigit()
        counts = [check["points"], *(len(own.get(key, ())) for key in ("gaps", "corrections", "censored"))]
        rows.append(
            [
                name,
                series_source(summary, name),
                span,
                period,
                exact(counts[0]),
                *(exact(n) if n else "–" for n in counts[1:]),
            ]
        )
    headers = ["Series", "Read from", "Periods ending", "Period", "Values", "Gaps", "Corrections", "Suppressed"]
    return Grid(headers, rows, 4).without_empty_columns()


def sources_grid(sources: Mapping[str, Any]) -> Grid:
    rows = []
    for key, own in sources.items():
        dropped = "; ".join(f"{entry['count']:,} {reason}" for reason, entry in own["dropped"].items())
        rows.append([key, own["file"], f"{own['kept']:,} of {own['rows']:,}", dropped, " ".join(own["notes"])])
    return Grid(["Source", "File", "Rows kept", "Rows dropped", "Notes"], rows, 5).without_empty_columns()


def transitions_grid(model: Model) -> Grid:
    rows = [[name, own.moves, own.rate.text.replace("**", "^")] for name, own in model.transitions.items()]
    for name, definition in model.named_expressions.items():
        rows.append([f"where {name} is", definition.description, definition.formula.text.replace("**", "^")])
    return Grid(["Transition", "Moves", f"Events a {model.time_unit}"], rows, 3)


def states_grid(model: Model) -> Grid:
    rows = []
    for state, own in model.states.items():
        changes = {name: n for name, transition in model.transitions.items() if (n := transition.change(state))}
        terms = [f"{'+' if n > 0 else '−'} {f'{abs(n)} × ' * (abs(n) > 1)}{name}" for name, n in changes.items()]
        start = own.value.text if isinstance(own.value, Formula) else ""
        rows.append(
            [
                state,
                own.description,
                f"d{' ' * (len(state) > 3)}{state}/dt = {' '.join(terms).removeprefix('+ ') or 0}",
                start,
            ]
        )
    return Grid(["State", "Meaning", "Equation", "At the start"], rows, 4).without_empty_columns()
