"""A study's [parameters]: fixed numbers, ties, priors, and rates that vary with time."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.priors import Prior, read_prior, read_setting
from simulators.errors import suggest
from simulators.language import entries
from simulators.language.expressions import Formula, parse
from simulators.language.model import DAYS_PER_UNIT, Model, Quantity, definition_refusal
from simulators.language.sections import Section

_DEFAULT_STEP_SD = Prior("HalfNormal", {"sigma": 0.3})
_DEFAULT_SPREAD = Prior("HalfNormal", {"sigma": 0.5})
_VARYING_KEYS = {"random_walk": ("every", "step_sd"), "seasonal": ("period", "harmonics", "swing"), "steps": ("at",)}
_MOST_HARMONICS = 6
_MOST_STEPS = 50


@dataclass(frozen=True)
class Walk:
    """The logarithm is linear between knots ``every`` apart, and takes a normal step from each to the next."""

    first: Prior
    every: float
    step_sd: float | Prior
    place: str

    def knots(self, end: float) -> NDArray:
        """Return knot times from 0 to the first at or beyond ``end``."""
        return self.every * np.arange(max(1, math.ceil(end / self.every - 1e-9)) + 1)

    @property
    def penalty_sd(self) -> float:
        """The sd at which maximum likelihood penalises the steps."""
        return self.step_sd.median if isinstance(self.step_sd, Prior) else self.step_sd


@dataclass
class StudyParameters:
    """``model`` holds the study's numbers and ties, and each estimated parameter at its prior's median.

    Attributes
    ----------
    parts
        The parameters that a seasonal or stepped one is written in.
    pending
        By kind and name, the entries that need the data or their dates: "steps", "driver", "lookup" and "auto".
    spreads
        For each pooled parameter, its sd between regions.
    """

    model: Model
    priors: dict[str, Prior] = field(default_factory=dict)
    walks: dict[str, Walk] = field(default_factory=dict)
    fixed: set[str] = field(default_factory=set)
    seasons: dict[str, float] = field(default_factory=dict)
    parts: dict[str, list[str]] = field(default_factory=dict)
    pending: dict[tuple[str, str], Section] = field(default_factory=dict)
    spreads: dict[str, float | Prior] = field(default_factory=dict)

    def fix(self, values: Mapping[str, float]) -> None:
        """Fix parameters at numbers from ``--set``, whatever the study says of them."""
        self.model = self.model.with_values(values, "--set")
        gone = {*values, *(part for name in values for part in self.parts.get(name, ()))}
        for table in (self.priors, self.walks, self.seasons, self.spreads):
            for name in gone & table.keys():
                del table[name]
        self.pending = {key: entry for key, entry in self.pending.items() if key[1] not in gone}
        self.fixed |= values.keys()

    def waiting(self, kind: str) -> dict[str, Section]:
        return {name: entry for (own, name), entry in self.pending.items() if own == kind}

    def put(self, name: str, value: float | Formula | Prior, description: str, place: str) -> None:
        self.priors.pop(name, None)
        if isinstance(value, Prior):
            self.priors[name], value = value, value.median
        home = "states" if name in self.model.states else "parameters"
        table = {**getattr(self.model, home), name: Quantity(value, description, place)}
        self.model = replace(self.model, states=table) if home == "states" else replace(self.model, parameters=table)

    def quantity(self, name: str) -> Quantity | None:
        return self.model.states.get(name) or self.model.parameters.get(name)

    def set_value(self, name: str, value: float | Prior) -> None:
        known = self.quantity(name)
        assert known is not None
        self.put(name, value, known.description, known.place)


def read_parameters(table: Section, model: Model) -> StudyParameters:
    result, controls = StudyParameters(model), dict(model.controls)
    # Those that bring parts come first, so that a part can be given a value or a prior of its own.
    for name in sorted(table.data, key=lambda name: not _has_parts(table, name)):
        if name in model.named_expressions:
            table.complain(name, *definition_refusal(model, name))
            continue
        if name in controls:
            level, control = table.number(name), controls[name]
            if level is not None and not control.lower <= level <= control.upper:
                table.complain(name, f"{name} is a control, and {level:g} is outside its bounds.", "Keep within them.")
            controls[name] = replace(control, baseline=control.baseline if level is None else level)
            continue
        entries.check_name(table, name)
        known, entry = result.quantity(name), table.table(name) if table.is_table(name) else None
        description = (entry and entry.text("description")) or (known.description if known else "")
        value = entries.read_value(table, name) if entry is None else _read_entry(entry, name, description, result)
        result.put(name, value, description, table.place(name))
        if isinstance(value, float) and name not in result.walks and name not in result.waiting("auto"):
            result.fixed.add(name)
    result.model = replace(result.model, controls=controls)
    return result


def check_new_names(table: Section, original: Model, used: Collection[str]) -> None:
    """A name that the model lacks and that no expression uses can only be a slip."""
    for name in table.data:
        if name not in (*original.adjustable_names, *original.named_expressions) and name not in used:
            cause = f"{original.file} has no parameter {name!r}, and no expression in the study uses it."
            table.complain(name, cause, suggest(name, original.adjustable_names))


def _has_parts(table: Section, name: str) -> bool:
    return table.is_table(name) and table.data[name].get("varies") in ("seasonal", "steps")


def _read_entry(entry: Section, name: str, description: str, result: StudyParameters) -> float | Formula | Prior:
    is_state, known = name in result.model.states, result.quantity(name)
    if is_state and ("varies" in entry or "time" in entry):
        entry.complain(None, f"{name} is a state, and its initial value cannot vary.", "Let a parameter vary instead.")
        return 1.0
    if "file" in entry or entry.data.get("prior") == "auto":
        kind = "auto" if "file" not in entry else "driver" if "time" in entry else "lookup"
        result.pending[kind, name] = entry
        return known.value if known and isinstance(known.value, float) else 1.0
    if "every" in entry:
        entry.require("varies", '"random_walk"')
    varies = entry.choice("varies", _VARYING_KEYS, "a way to vary")
    keys = ("description", "varies", *_VARYING_KEYS.get(varies or "", ("every",) if "every" in entry else ()))
    if "value" in entry and varies in (None, "seasonal"):
        entry.allow(("value", *keys))
        level: float | Formula | Prior | None = entries.read_value(entry, "value")
    else:
        level = _read_estimated(entry, name, keys, is_state or varies in ("random_walk", "seasonal"), result)
    if level is None:
        return 1.0
    if varies == "seasonal":
        return _seasonal(entry, name, level, description, result)
    if varies == "steps":
        return _stepped(entry, name, level, description, result)
    if varies and isinstance(level, Prior) and entry.require("every", "14"):
        step_sd = read_setting(entry, "step_sd", _DEFAULT_STEP_SD)
        result.walks[name] = Walk(level, entry.number("every", positive=True) or 1.0, step_sd, entry.place("every"))
        return level.median
    return level


def _read_estimated(
    entry: Section, name: str, keys: tuple[str, ...], positive: bool, result: StudyParameters
) -> Prior | None:
    if name in ("chain", "draw"):
        entry.complain(None, f"{name!r} names a dimension of the posterior.", "Rename the parameter.")
    prior = read_prior(entry, (*keys, "pooled", "spread"))
    if prior and positive and prior.support[0] < 0:
        subject = "a rate that varies on the log scale" if "varies" in entry else "an initial state"
        entry.complain(None, f"{prior} allows values below zero, which {subject} cannot take.", "Use between = [a, b].")
    if entry.flag("pooled") and entry.data.get("varies") in ("seasonal", "steps"):
        entry.complain(
            "pooled", "a seasonal or stepped rate is pooled by its parts.", f"List them, as in {name}_level."
        )
    elif entry.flag("pooled"):
        result.spreads[name] = read_setting(entry, "spread", _DEFAULT_SPREAD)
    elif "spread" in entry:
        entry.complain("spread", "this has a meaning only for a pooled parameter.", "Add pooled = true, or remove it.")
    return prior


def _add_parts(
    entry: Section, name: str, parts: dict[str, tuple[float | Formula | Prior, str]], result: StudyParameters
) -> None:
    before = result.quantity(name)
    own = before.value.names if before and isinstance(before.value, Formula) else ()  # as in a results folder's model
    for part, (value, description) in parts.items():
        if part in (*result.model.adjustable_names, *result.model.named_expressions) and part not in own:
            entry.complain(None, f"this needs the name {part!r}, which the model has in use.", "Rename that one.")
        result.put(part, value, description, entry.place())
    result.parts[name] = list(parts)


def _seasonal(
    entry: Section, name: str, level: float | Formula | Prior, description: str, result: StudyParameters
) -> Formula:
    period = entry.number("period", positive=True) or DAYS_PER_UNIT["year"] / DAYS_PER_UNIT[result.model.time_unit]
    if (harmonics := entry.count("harmonics") or 1) > _MOST_HARMONICS:
        entry.complain("harmonics", f"{harmonics} is more than {_MOST_HARMONICS}.", "Use fewer, or a random walk.")
    swing, label = entry.number("swing", positive=True) or 0.5, description or name
    parts: dict[str, tuple[float | Formula | Prior, str]] = {f"{name}_level": (level, f"{label}, between seasons")}
    waves = []
    for k in range(1, min(harmonics, _MOST_HARMONICS) + 1):
        for wave in ("cos", "sin"):
            part = f"{name}_{wave}{k if k > 1 else ''}"
            parts[part] = Prior("Normal", {"mu": 0.0, "sigma": swing / k}), f"seasonal term in log {name}"
            waves.append(f"{part} * {wave}({2 * k} * pi * t / {period!r})")
    _add_parts(entry, name, parts, result)
    result.seasons[name] = period
    return _formula(f"{name}_level * exp({' + '.join(waves)})", entry)


def _stepped(
    entry: Section, name: str, level: float | Formula | Prior, description: str, result: StudyParameters
) -> Formula:
    given = entry.data.get("at", [])
    moments = list(given) if isinstance(given, list | tuple) else [given]
    if entry.require("at", "[2020-11-06]") and not 1 <= len(moments) <= _MOST_STEPS:
        entry.complain("at", f"there must be from 1 to {_MOST_STEPS} dates.", "For more, use a random walk.")
    moments, label = moments[:_MOST_STEPS] or [0], description or name
    parts: dict[str, tuple[float | Formula | Prior, str]] = {f"{name}_0": (level, f"{label}, before {moments[0]}")}
    text = f"{name}_0"
    for k, moment in enumerate(moments, start=1):
        parts |= {f"{name}_{k}": (level, f"{label}, from {moment}"), f"{name}_from_{k}": (0.0, f"the time of {moment}")}
        # A ramp a millionth of a time unit long, since expressions have no jump.
        text += f" + ({name}_{k} - {name}_{k - 1}) * min(1, max(0, 1e6 * (t - {name}_from_{k})))"
    _add_parts(entry, name, parts, result)
    result.pending["steps", name] = entry
    return _formula(text, entry)


def _formula(text: str, entry: Section) -> Formula:
    with entry.problems.collecting():
        return parse(text, entry.place())
    return parse("1")
