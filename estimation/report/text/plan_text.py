"""A plan in plain sentences and small tables. ``control`` is the plan's part of a summary."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimation.number_text import chance, exact, figure, span, whole_with_interval, with_error, with_interval
from estimation.reading.times import DAY, Clock
from estimation.report.tables.grids import Grid, Summary
from estimation.report.text import wording
from simulators.language.model import DAYS_PER_UNIT
from simulators.schedules import SEVERAL_OWN

BASELINE = "current measures continue"
NO_EFFORT = "controls at baseline"

_MOST_PERIODS = 14
_MOST_OUTCOMES = 3
_COMPARED = ("baseline", "plan", "change")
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


def control_name(name: str, control: Summary) -> str:
    description = control["controls"][name]["description"].partition("\n")[0]
    return f"{description} ({name})" if description else name


def plan_findings(control: Summary, model: Summary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What the data inform comes first. What rests on assumed values follows, and says so."""
    outcomes, draws = _indexed(tables["outcomes"]), control["draws"]
    differs = abs(control["objective"] - control["baseline"]) > 1e-6 * abs(control["baseline"])
    moved = [key for key in highlighted(model) if outcomes.loc[*key, "change"][["lower", "upper"]].any()]
    shown = (moved or highlighted(model))[:_MOST_OUTCOMES]
    if len(deaths := _deaths(model)) <= _MOST_OUTCOMES:  # one kind of death alone would be read as all of them
        shown += [key for key in moved if key[1] in deaths and key not in shown]
    assumed = [key for key in shown if wording.is_assumed(model, key[1])]

    def outcome(key: tuple[str, str]) -> str:
        before, after, change = (_outcome_cell(model, key, outcomes.loc[*key, s]) for s in _COMPARED)
        text = f"{outcome_label(control, model, *key)}: {before} if {BASELINE}, and {after} with the plan"
        if before.split()[0] == after.split()[0] and key in moved:
            text += f", a change of {change}"
        if factors := model.get("scaled", {}).get(key[1]):
            text += f". The data do not count these directly, so their scale rests on {wording.the(model, factors)}"
        return f"{text}."

    sentences = []
    if changes := control.get("changes"):
        values = [f"{exact(value)} for {wording.the(model, [name])}" for name, value in changes.items()]
        sentences.append(
            f"What follows is a what-if: from the plan's start it takes {wording.joined(values)}, with the plan and "
            "without."
        )
    sentences += _efforts(control, model, tables["plan"], differs)
    sentences += [outcome(key) for key in shown if key not in assumed]
    if assumed:
        sentences.append(_assumptions(control, model, [name for _, name in assumed]))
        sentences += [outcome(key) for key in assumed]
    broken = {text: share for text, share in control["baseline_chance_limit_broken"].items() if share}
    for text, share in broken.items() if draws > 1 else ():
        sentences.append(
            f"The chance {_breach(model, text)} is {chance(share, draws)} if {BASELINE}, and "
            f"{chance(control['chance_limit_broken'][text], draws)} with the plan."
        )
    # A baseline that breaks a limit may well be cheaper, and is no rival.
    if draws > 1 and differs and not broken:
        sentences.append(_verdict_on_cost(control, bool(assumed)))
    return sentences + _wide_ranges(control, model, [outcomes.loc[*key, "baseline"] for key in shown])


def _efforts(control: Summary, model: Summary, plan: pd.DataFrame, differs: bool) -> list[str]:
    efforts = []
    for name, entry in control["controls"].items():
        mean = _means(plan, name, control["start"] + np.array([0, control["horizon"]]))[0]
        described = entry["description"].partition("\n")[0].partition(", ")[0] or name
        least_change = (1e-7 if differs else 1e-3) * (entry["upper"] - entry["lower"])
        if np.abs(plan[name] - entry["baseline"]).max() < least_change:
            efforts.append(f"no change in {described}")
        else:
            efforts.append(
                f"{described} at {_level(mean, plan[name])} on average, of a possible {exact(entry['upper'])}"
            )
    opening = f"For the next {span(control['horizon'], model['time_unit'])}, the plan asks for"
    return [f"{opening} {'; '.join(efforts)}."] if efforts else []


def _assumptions(control: Summary, model: Summary, names: list[str]) -> str:
    parameters = list(dict.fromkeys(parameter for name in names for parameter in model["assumed"][name]))
    text = (
        f"The figures marked “{wording.ASSUMED}” are assumptions, not findings: the data of this study do not show "
        f"them. They rest on assumed values of {wording.the(model, parameters)}."
    )
    weighed = " ".join([control.get("integrand", ""), *control["terms"].get("constraints", [])])
    if set(re.findall(r"\w+", weighed)) & set(names):
        text += " The plan was chosen by them, so it rests on those values too."
    return text


def _verdict_on_cost(control: Summary, is_assumed: bool) -> str:
    share = control["chance_better"]
    opening = "On those assumptions, and cost included" if is_assumed else "Cost included"
    text = f"{opening}, the plan beats current measures with a chance of {chance(share, control['draws'])}."
    gains = (control["objective"] > control["baseline"]) == (control["sense"] == "maximize")
    if gains and share < 0.6:
        text += " It pays on average, as it gains more where it wins than it costs elsewhere."
    return text


def _wide_ranges(control: Summary, model: Summary, outcomes: list[Any]) -> list[str]:
    are_wide = any(0 < _WIDE_OUTCOME * outcome["lower"] < outcome["upper"] for outcome in outcomes)
    wide = [
        f"{wording.the(model, [name])} may be anywhere from {figure(ends['lower'], 2)} to {figure(ends['upper'], 2)}"
        for name, ends in control.get("drift", {}).items()
        if are_wide or ends["upper"] > _WIDE_DRIFT * ends["lower"]
    ]
    if not wide:
        return []
    return [
        "These ranges are very wide. Rates go on drifting as they did, and nobody reacts to a surge: by the "
        f"plan's end {'; '.join(wide)}. Read them as what to guard against, not as a forecast, and plan again soon."
    ]


def _breach(model: Summary, limit: str) -> str:
    """Complete "The chance ...", in words where the limit is a simple ceiling on a state."""
    ceiling = re.fullmatch(r"(\w+) *<=? *(\d+(?:\.\d*)?)", limit)
    if ceiling and model["states"].get(ceiling[1]):
        text = f"that the {_number_of(model['states'][ceiling[1]])} goes above {exact(float(ceiling[2]))}"
    else:
        text = f"of breaking the limit {limit}"
    return wording.marked(model, text, re.findall(r"\w+", limit))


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
        [outcome_label(control, model, *key), *(_outcome_cell(model, key, outcomes.loc[*key, s]) for s in _COMPARED)]
        for key in keys
    ]
    for text in control["chance_limit_broken"] if control["draws"] > 1 else ():
        shares = [control[key][text] for key in ("baseline_chance_limit_broken", "chance_limit_broken")]
        if any(shares) or set(re.findall(r"\w+", text)) & {*model["states"], *model["transitions"]}:
            rows.append([_breaking(model, text), *(chance(share, control["draws"]) for share in shares), "–"])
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
    last = "Expected to be worse by" if many else "Worse than the plan by"
    headers = ["Course", "Burden averted", "Extra cost", "Meets the limits", last]
    return Grid(headers, rows).without_empty_columns()


def stochastic_grid(control: Summary, model: Summary, table: pd.DataFrame, baseline: str = BASELINE) -> Grid:
    outcomes, scenarios = _indexed(table), list(dict.fromkeys(table["scenario"]))
    rows = [
        [outcome_label(control, model, *key), *(_outcome_cell(model, key, outcomes.loc[*key, s]) for s in scenarios)]
        for key in [*highlighted(model), ("objective", "")]
    ]
    for text in control["stochastic"]["plan"]["chance_limit_broken"]:
        shares = [control["stochastic"][own]["chance_limit_broken"][text] for own in scenarios]
        rows.append([_breaking(model, text), *(chance(share, control["stochastic"]["runs"]) for share in shares)])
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
    # A ratio of cost to effect is one of expected values, so here alone the figures are not medians.
    totals = ["Expected burden averted", "Expected extra cost"] if draws > 1 else ["Burden averted", "Extra cost"]
    return Grid(["Strategy", first, *totals, "ACER", "ICER", ""], table)


def information_grid(control: Summary) -> Grid:
    rows = [["everything", with_error(control["evpi"], control["evpi_se"])]]
    rows += [
        [name, with_error(own["value"], own["se"])]
        for name, own in control["evppi"].items()
        if own["value"] > 2 * own["se"]
    ]
    return Grid(["Knowing for certain", "Would be worth"], rows)


def highlighted(model: Summary) -> list[tuple[str, str]]:
    """Return what the objective and the data name, and any deaths. What rests on assumptions comes last."""
    names = list(dict.fromkeys([*(model["highlighted"] or model["states"]), *_deaths(model)]))
    names.sort(key=lambda name: wording.is_assumed(model, name))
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
        label = f"Peak {_number_of(description)}" if description else f"Peak of {name}"
    else:
        label = f"Total {description}" if description else f"Total of {name.replace('_', ' ')}"
    kind = model["states" if measure == "peak" else "transitions"]
    if description and list(kind.values()).count(description) > 1:
        label += f" ({name})"
    return wording.marked(model, label, [name])


def _number_of(description: str) -> str:
    is_a_noun = re.search(r"(people|[^su]s)$", description) and not re.match(r"(in|with|at|on) ", description)
    return f"number of {description}" if is_a_noun else f"number {description}"


def _breaking(model: Summary, limit: str) -> str:
    if limit.startswith("the total of "):
        return f"Chance of breaking {limit}, a budget that need hold only on average"
    return f"Chance {_breach(model, limit)}"


def _outcome_cell(model: Summary, key: tuple[str, str], row: Any) -> str:
    """A peak or a total is of people or events. The burden and the cost are in the objective's unit."""
    if key[1] and model.get("counts_individuals"):
        return whole_with_interval(row["median"], row["lower"], row["upper"])
    return _cell(row)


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
