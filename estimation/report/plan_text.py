"""A plan in plain sentences and small tables. ``control`` is the plan's part of a summary."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimation.number_text import chance, exact, figure, span, with_error, with_interval
from estimation.reading.times import DAY, Clock
from estimation.report.grids import Grid, Summary
from simulators.language.model import DAYS_PER_UNIT
from simulators.schedules import SEVERAL_OWN

BASELINE = "current measures continue"
NO_EFFORT = "controls at baseline"

_MOST_PERIODS = 14
_MOST_OUTCOMES = 3
_WIDE_DRIFT = 5
_WIDE_OUTCOME = 30
_PERIOD_DAYS = (1, 2, 7, 14, 30.4375, 91.3125, 365.25, 1826.25)
_SCENARIOS = {
    "plan": "The plan",
    "constant": "Best constant effort",
    "mean": "Plan for the mean",
    "own": "Your schedule",
}


def scenario_name(key: str, baseline: str = BASELINE) -> str:
    if key.startswith(SEVERAL_OWN):
        return f"Your schedule {key.removeprefix(SEVERAL_OWN)}"
    return _SCENARIOS.get(key, baseline.capitalize())


def control_name(name: str, control: Summary, short: bool = False) -> str:
    description = control["controls"][name]["description"].partition(", " if short else "\n")[0]
    return f"{description} ({name})" if description else name


def plan_findings(control: Summary, model: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    efforts, plan, draws = [], tables["plan"], control["draws"]
    changes = "; ".join(f"{name} = {exact(value)}" for name, value in control.get("changes", {}).items())
    sentences = [
        f"What follows is a what-if: from the plan's start it takes {changes}, with the plan and without."
    ] * bool(changes)
    differs = abs(control["objective"] - control["baseline"]) > 1e-6 * abs(control["baseline"])
    for name, own in control["controls"].items():
        mean = _means(plan, name, control["start"] + np.array([0, control["horizon"]]))[0]
        if np.abs(plan[name] - own["baseline"]).max() < (1e-7 if differs else 1e-3) * (own["upper"] - own["lower"]):
            efforts.append(f"no change in {control_name(name, control)}")
        else:
            most = f"of a possible {exact(own['upper'])}"
            efforts.append(
                f"{control_name(name, control, short=True)} at {_level(mean, plan[name])} on average, {most}"
            )
    opening = f"For the next {span(control['horizon'], model['time_unit'])}, the plan asks for"
    sentences += [f"{opening} {'; '.join(efforts)}."] if efforts else []
    outcomes = _indexed(tables["outcomes"])
    moved = [key for key in highlighted(model) if outcomes.loc[*key, "change"][["lower", "upper"]].any()]
    shown = (moved or highlighted(model))[:_MOST_OUTCOMES]
    if len(deaths := _deaths(model)) <= _MOST_OUTCOMES:  # one kind of death alone would be read as all of them
        shown += [key for key in moved if key[1] in deaths and key not in shown]
    for key in shown:
        before, after, change = (_cell(outcomes.loc[*key, scenario]) for scenario in ("baseline", "plan", "change"))
        hidden = f", a change of {change}" * (before.split()[0] == after.split()[0] and key in moved)
        sentences.append(
            f"{outcome_label(control, model, *key)}: {before} if {BASELINE}, and {after} with the plan{hidden}."
        )
    broken = {text: share for text, share in control["baseline_chance_limit_broken"].items() if share}
    for text, share in broken.items() if draws > 1 else ():
        sentences.append(
            f"The chance of breaking the limit {text} is {chance(share, draws)} if {BASELINE}, and "
            f"{chance(control['chance_limit_broken'][text], draws)} with the plan."
        )
    # A baseline that breaks a limit may well be cheaper, and is no rival.
    if draws > 1 and differs and not broken:
        share, gains = (
            control["chance_better"],
            (control["objective"] > control["baseline"]) == (control["sense"] == "maximize"),
        )
        better = f"Cost included, the plan beats current measures with a chance of {chance(share, draws)}."
        sentences.append(
            better
            + " It pays on average, as it gains more where it wins than it costs elsewhere." * (gains and share < 0.6)
        )
    ranges = [outcomes.loc[*key, "baseline"] for key in shown]
    spread = any(0 < _WIDE_OUTCOME * own["lower"] < own["upper"] for own in ranges)
    if wide := [
        f"{name} may be anywhere from {figure(own['lower'], 2)} to {figure(own['upper'], 2)}"
        for name, own in control.get("drift", {}).items()
        if spread or own["upper"] > _WIDE_DRIFT * own["lower"]
    ]:
        sentences.append(
            "These ranges are very wide. Rates go on drifting as they did, and nobody reacts to a surge: by the "
            f"plan's end {'; '.join(wide)}. Read them as what to guard against, not as a forecast, and plan again soon."
        )
    return sentences


def plan_terms(control: Summary, unit: str) -> list[str]:
    terms, tail = control["terms"], control.get("risk", "mean").partition(":")[2]
    sentences = (
        [f"It guards the bad tail: it is best for the worst {100 - 100 * float(tail):.3g}% of cases."] if tail else []
    )
    sentences += [f"It must keep {text} at all times." for text in terms.get("constraints", [])]
    if control.get("chance") and control["draws"] > 1:
        sentences.append(f"Limits on states must hold together with a chance of {100 * control['chance']:.4g}%.")
    sentences += [f"Its budget, which holds on average: the total of {text}." for text in terms.get("budget", [])]
    sentences += [f"The value of {terms['terminal']} at its end is added."] if "terminal" in terms else []
    sentences += [f"Later costs are discounted at {terms['discount']} a {unit}."] if "discount" in terms else []
    return sentences + ([f"It changes only every {span(terms['hold'], unit)}."] if "hold" in terms else [])


def schedule_grid(control: Summary, model: Summary, plan: pd.DataFrame, start: str | None) -> Grid:
    """Give each control's mean over a few periods of the calendar."""
    days, horizon, hold = DAYS_PER_UNIT[model["time_unit"]], control["horizon"], control["terms"].get("hold")
    fitting = [own / days for own in _PERIOD_DAYS if 3 <= horizon * days / own <= _MOST_PERIODS]
    step = hold if hold and horizon / hold <= 2 * _MOST_PERIODS else fitting[0] if fitting else horizon / 10
    edges = control["start"] + np.append(np.arange(0, horizon - 1e-6 * step, step), horizon)
    spans = [f"t = {a:.4g} to {b:.4g}" for a, b in itertools.pairwise(edges)]
    if start is not None and step * days >= 1:
        last = Clock(np.datetime64(start), days).day_ending(np.round(edges * days) / days)
        month_ends = (last + 15 * DAY).astype("datetime64[M]").astype("datetime64[D]") - DAY
        if step * days > 30 and np.abs(month_ends - last)[:-1].max() <= 2 * DAY:
            last[1:] = np.where(np.abs(month_ends - last) <= 2 * DAY, month_ends, last)[1:]
        spans = [f"{a + DAY} to {b}" if a + DAY < b else str(b) for a, b in itertools.pairwise(last)]
    columns = [[_level(mean, plan[name]) for mean in _means(plan, name, edges)] for name in control["controls"]]
    headers = ["Period", *(control_name(name, control) for name in control["controls"])]
    return Grid(headers, [list(row) for row in zip(spans, *columns, strict=True)])


def outcomes_grid(control: Summary, model: Summary, table: pd.DataFrame, baseline: str = BASELINE) -> Grid:
    outcomes = _indexed(table)
    keys = [
        *highlighted(model),
        *((name, "") for name in ("burden", "cost", "objective") if name in set(table["measure"])),
    ]
    rows = [
        [outcome_label(control, model, *key), *(_cell(outcomes.loc[*key, s]) for s in ("baseline", "plan", "change"))]
        for key in keys
    ]
    for text in control["chance_limit_broken"] if control["draws"] > 1 else ():
        shares = [control[key][text] for key in ("baseline_chance_limit_broken", "chance_limit_broken")]
        if any(shares) or set(re.findall(r"\w+", text)) & {*model["states"], *model["transitions"]}:
            rows.append([_breaking(text), *(chance(share, control["draws"]) for share in shares), "–"])
    return Grid(["Outcome", baseline.capitalize(), "With the plan", "Change"], rows)


def alternatives_grid(control: Summary, baseline: str = BASELINE) -> Grid:
    rows, many = [], control["draws"] > 1
    for key, own in control["alternatives"].items():
        loss = "–" if key == "plan" else with_error(own["difference"], own["difference_se"])
        limits = ("yes" if own["meets_limits"] else "no") * bool(control["limits"])
        if many and own["chance_limits_hold"] is not None:
            held = math.floor(1000 * own["chance_limits_hold"] + 1e-9) / 1000  # down, so that a near miss shows
            limits += f"; the states stay within them in {held:.1%} of draws"
        gains = ["–", "–"] if key == "baseline" else [_cell(own["burden_averted"]), _cell(own["cost"])]
        rows.append([scenario_name(key, baseline), *gains, limits, loss])
    headers = ["Course", "Burden averted", "Extra cost", "Meets the limits", "Worse than the plan by"]
    return Grid(headers, rows).without_empty_columns()


def stochastic_grid(control: Summary, model: Summary, table: pd.DataFrame, baseline: str = BASELINE) -> Grid:
    outcomes, scenarios = _indexed(table), list(dict.fromkeys(table["scenario"]))
    rows = [
        [outcome_label(control, model, *key), *(_cell(outcomes.loc[*key, own]) for own in scenarios)]
        for key in [*highlighted(model), ("objective", "")]
    ]
    for text in control["stochastic"]["plan"]["chance_limit_broken"]:
        shares = [control["stochastic"][own]["chance_limit_broken"][text] for own in scenarios]
        rows.append([_breaking(text), *(chance(share, control["stochastic"]["runs"]) for share in shares)])
    return Grid(["On the Markov chain", *(scenario_name(own, baseline) for own in scenarios)], rows)


def strategies_grid(rows: Sequence[Mapping[str, Any]], draws: int = 1) -> Grid:
    def remark(row: Mapping[str, Any]) -> str:
        if not row["converged"]:
            return "not converged" if row["feasible"] else "breaks a limit"
        return {None: "", "strict": "dominated", "extended": "dominated by a mix"}[row["dominance"]]

    def cells(row: Mapping[str, Any]) -> list[str]:
        if "chance_best" not in row:
            return [
                figure(row["objective"], 7),
                *(figure(row[key], 4) for key in ("burden_averted", "cost", "acer", "icer")),
            ]
        means = [
            with_interval(row[key], row[f"{key}_lower"], row[f"{key}_upper"]) for key in ("burden_averted", "cost")
        ]
        return [
            "–" if row["chance_best"] is None else chance(row["chance_best"], draws),
            *means,
            figure(row["acer"], 2),
            figure(row["icer"], 2),
        ]

    first = "Chance of being best" if "chance_best" in rows[0] else "Objective"
    table = [[" + ".join(row["controls"]) or "none", *cells(row), remark(row)] for row in rows]
    return Grid(["Strategy", first, "Burden averted", "Extra cost", "ACER", "ICER", ""], table)


def information_grid(control: Summary) -> Grid:
    rows = [["everything", with_error(control["evpi"], control["evpi_se"])]]
    rows += [
        [name, with_error(own["value"], own["se"])]
        for name, own in control["evppi"].items()
        if own["value"] > 2 * own["se"]
    ]
    return Grid(["Knowing for certain", "Would be worth"], rows)


def highlighted(model: Summary) -> list[tuple[str, str]]:
    """Return what the objective and the data name, and any deaths that the model describes as such."""
    names = dict.fromkeys([*(model["highlighted"] or model["states"]), *_deaths(model)])
    return [("peak" if name in model["states"] else "total", name) for name in names]


def _deaths(model: Summary) -> list[str]:
    deaths = [
        name for name, text in model["transitions"].items() if re.search(r"\bdeaths?\b", text or name.replace("_", " "))
    ]
    described = [name for name in deaths if model["transitions"][name]]
    return described or (deaths if len(deaths) <= 2 else [])


def outcome_label(control: Summary, model: Summary, measure: str, name: str) -> str:
    if not name:
        better = "higher" if control["sense"] == "maximize" else "lower"
        return {"burden": "Burden" + ", as minus the benefit" * (better == "higher"), "cost": "Cost of effort"}.get(
            measure, f"Objective, {better} is better"
        )
    description = model["states" if measure == "peak" else "transitions"][name]
    if measure == "peak":
        of = "of " * bool(
            re.search(r"(people|[^su]s)$", description) and not re.match(r"(in|with|at|on) ", description)
        )
        return f"Peak number {of}{description} ({name})" if description else f"Peak of {name}"
    return f"Total {description}" if description else f"Total of {name}"


def _breaking(text: str) -> str:
    return f"Chance of breaking {text}" + ", a budget that need hold only on average" * text.startswith("the total of ")


def _means(plan: pd.DataFrame, name: str, edges: np.ndarray) -> np.ndarray:
    times, values = plan.iloc[:, 0].to_numpy(float), plan[name].to_numpy(float)
    middles = edges[:-1, np.newaxis] + np.outer(np.diff(edges), (np.arange(400) + 0.5) / 400)
    return np.interp(middles, times, values).mean(axis=1)


def _level(value: float, planned: pd.Series) -> str:
    """Round to the second digit of the plan's largest value."""
    largest = float(planned.abs().max())
    return f"{value:,.{min(8, max(0, 2 - int(np.ceil(np.log10(largest) - 1e-9)))) if largest > 1e-7 else 0}f}"


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_index(["measure", "of", "scenario"]).sort_index()


def _cell(row: Any) -> str:
    return with_interval(row["median"], row["lower"], row["upper"])
