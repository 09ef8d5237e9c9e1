"""Long waits in an event log, which a mistyped time or a wrong 'until' would cause."""

from __future__ import annotations

import numpy as np

from estimation.observations.events.event_log import EventLog
from estimation.observations.mistyped_times import DECISIVE, SURPRISING, TRUST
from simulators.language.expressions import TIME, evaluate, names_in

_FEWEST_EVENTS = 5


def long_silence(log: EventLog) -> list[str]:
    """Warn if much of a transition's time at risk passes with no event at all: before one, or after the last."""
    model, last_event = log.model, log.times.max(initial=0.0)
    rates = {name: rate for name, rate in model.rates.items() if TIME.name not in names_in(rate)}
    totals, afterwards = dict.fromkeys(rates, 0.0), dict.fromkeys(rates, 0.0)
    largest = dict.fromkeys(rates, (0.0, 0.0, 0.0, 0))  # a wait's time at risk, start, end and run
    for stretch in log.stretches():
        known = {**model.inputs, **dict(zip(model.states, stretch.states.T, strict=True))}
        for name, rate in rates.items():
            hazards = np.nan_to_num(evaluate(rate, known) * np.ones(len(stretch.starts)), posinf=0.0).clip(0.0)
            exposures = hazards * (stretch.ends - stretch.starts)
            totals[name] += exposures.sum()
            afterwards[name] += (hazards * (stretch.ends - np.maximum(stretch.starts, last_event)).clip(0.0)).sum()
            i = exposures.argmax()
            largest[name] = max(largest[name], (exposures[i], stretch.starts[i], stretch.ends[i], stretch.groups[i]))
    for name, total in totals.items():
        exposure, since, until, run = largest[name]
        share = max(exposure, afterwards[name]) / total if total else 0.0
        # The chance that all its events but the one that ends the wait fall in the rest of its time at risk.
        chance = (1 - min(share, 1.0)) ** max(log.counts[name] - 1, 0)
        if share < 2 * DECISIVE or chance * (len(log.times) + 1) > SURPRISING or log.counts[name] < _FEWEST_EVENTS:
            continue
        ending = log.rows[(log.owners == run) & (log.times == until)]
        if afterwards[name] >= exposure * (1 - 1e-9):
            silence, remedy = f"after the last event, at t = {last_event:g}", f"Check 'until', which is {log.end:g}."
        elif len(ending):
            silence, remedy = f"from t = {since:g} until row {ending[0]}, at t = {until:g}", "Check that time."
        else:
            silence, remedy = f"in one run, from t = {since:g} on", "Check that each run was logged up to 'until'."
        return [
            f"{share:.0%} of the time at risk of {name!r} passes with no event {silence}, and its rate is that much "
            f"lower for it. {remedy} {TRUST}"
        ]
    return []
