"""The estimators of Anggara and Aryani (2026) as printed. They hold no event counts, and are badly biased."""

from __future__ import annotations

import tomllib

import numpy as np
from numpy.typing import NDArray

from estimation.study.examples import data_folder
from estimation.study.study import Study
from simulators.errors import InputError, listed
from simulators.language.expressions import evaluate, parse

WARNING = (
    "These are the paper's estimators as printed. They ignore how many events occurred and are badly biased (by -22% "
    "to -98% at the paper's own values), so they have no intervals. Use them only to study the paper."
)


def printed_estimates(study: Study) -> dict[str, tuple[str, NDArray, NDArray]]:
    """Return for each parameter its transition, and for each run the numerator and denominator of its estimate."""
    path = data_folder() / "covid_seihr" / "printed_estimators.toml"
    printed, model = tomllib.loads(path.read_text(encoding="utf-8")), study.model
    if (log := study.event_log) is None:
        raise InputError.at("as_printed", "these estimators need an event log.", "Give `events` and `until`.")
    integrands = {name: parse(entry["integrand"]) for name, entry in printed.items()}
    needed = {*printed, *(entry["transition"] for entry in printed.values())}.union(
        *(f.names for f in integrands.values())
    )
    if missing := sorted(needed - {*model.adjustable_names, *model.transitions}):
        cause = f"these estimators are for one paper's model, and {model.file} lacks {listed(missing)}."
        raise InputError.at("as_printed", cause, "Use covid_seihr, or leave the option out.")
    integrals = {name: np.zeros(log.runs) for name in printed}
    for stretch in log.stretches():
        states = dict(zip(model.states, stretch.states.T, strict=True))
        for name, integrand in integrands.items():
            areas = evaluate(integrand.expr, states) * (stretch.ends - stretch.starts)
            integrals[name] += np.bincount(stretch.groups, areas, log.runs)
    return {
        name: (entry["transition"], np.full(log.runs, float(parse(entry["share"]).expr) * log.end), integrals[name])
        for name, entry in printed.items()
    }
