"""An order for events that share a time, which no order of the file's rows can change."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from estimation.observations.events.event_log import EventLog
from simulators.errors import InputError
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import Model


def settle_order(log: EventLog, free_ties: bool) -> None:
    """With ``free_ties``, put upstream transitions first where they can fire. Refuse an event that still cannot."""
    model = log.model
    transitions = model.transitions.values()
    needs = np.array([[transition.consumes.get(state, 0) for state in model.states] for transition in transitions])
    tied = (log.times[1:] == log.times[:-1]) & (log.owners[1:] == log.owners[:-1])
    if free_ties and tied.any():
        group, rank = np.append(0, np.cumsum(~tied)), _upstream_rank(model)
        order = np.lexsort((rank[log.fired], group))
        log.fired, log.rows = log.fired[order], log.rows[order]
        for number, state in _stuck_groups(log, group, needs).items():
            _reorder(log, slice(*np.searchsorted(group, [number, number + 1])), state, needs)
    for stretch in log.stretches():
        shortages = np.argwhere(stretch.event_states < needs[stretch.event_transitions])
        if len(shortages):
            event, state = shortages[0]
            raise InputError.at(
                f"{log.file}, row {stretch.event_rows[event]}",
                f"{log.transitions[stretch.event_transitions[event]]!r} takes from {list(model.states)[state]}, which "
                f"holds {stretch.event_states[event, state]:.0f} by then.",
                "Check for a missing event, and that the model's initial state is the log's (`values` changes it).",
            )


def _upstream_rank(model: Model) -> NDArray:
    """Rank the transitions so that, as far as cycles allow, one that fills a state comes before one that drains it."""
    changes = model.stoichiometry
    feeds = (changes > 0).astype(int) @ (changes < 0).T.astype(int) > 0
    waiting, order = list(range(len(changes))), []
    while waiting:
        order.append(min(waiting, key=lambda k: (feeds[waiting, k].sum(), not (changes[k] > 0).any())))
        waiting.remove(order[-1])
    return np.argsort(order)


def _can_fire(model: Model, k: int, times: NDArray, states: NDArray, needs: NDArray) -> NDArray:
    # A parameter at zero may yet be estimated, so only the states decide.
    values = {name: value or (0.5 if name in model.parameters else 0.0) for name, value in model.inputs.items()}
    known = {**values, **dict(zip(model.states, states.T, strict=True)), TIME.name: times}
    return (states >= needs[k]).all(axis=-1) & (evaluate(list(model.rates.values())[k], known) > 0)


def _stuck_groups(log: EventLog, group: NDArray, needs: NDArray) -> dict[int, NDArray]:
    """Return the state at the start of each group of tied events in which one cannot fire."""
    stuck, offset = {}, 0
    for stretch in log.stretches():
        for k in np.unique(stretch.event_transitions):
            events = np.flatnonzero(stretch.event_transitions == k)
            can_fire = _can_fire(log.model, k, stretch.event_times[events], stretch.event_states[events], needs)
            for i in events[~can_fire]:
                number = group[offset + i]
                if number not in stuck:
                    earlier = log.fired[np.searchsorted(group, number) : offset + i]
                    stuck[number] = stretch.event_states[i] - log.model.stoichiometry[earlier].sum(axis=0)
        offset += len(stretch.event_times)
    return stuck


def _reorder(log: EventLog, tied: slice, state: NDArray, needs: NDArray) -> None:
    """Fire whichever can, and prefer one that leaves no state empty, since another may need somebody there."""
    time, changes = log.times[tied][0], log.model.stoichiometry
    left, chosen = Counter(log.fired[tied].tolist()), []
    while waiting := [k for k, count in left.items() if count]:
        ready = [k for k in waiting if _can_fire(log.model, k, time, state, needs)]
        if not ready:
            return
        fired = min(ready, key=lambda k: np.any((changes[k] < 0) & (state + changes[k] == 0)))
        chosen.append(fired)
        left[fired] -= 1
        state = state + changes[fired]
    rows = np.empty_like(log.rows[tied])
    rows[np.argsort(chosen, kind="stable")] = log.rows[tied][np.argsort(log.fired[tied], kind="stable")]
    log.fired[tied], log.rows[tied] = chosen, rows
