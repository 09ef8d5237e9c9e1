"""One entry of a study's [parameters], for one number: fixed, tied, with a prior, or varying with time."""

from __future__ import annotations

from estimation.discovery import subclasses_by
from estimation.parameters.block import Value, VaryingBlock
from estimation.parameters.priors import Prior, read_prior, read_setting
from estimation.parameters.study_parameters import StudyParameters
from simulators.language import entries
from simulators.language.sections import Section

DEFAULT_SPREAD = Prior("HalfNormal", {"sigma": 0.5})
_WAYS_TO_VARY: dict[str, type[VaryingBlock]] = subclasses_by("varies", VaryingBlock, "estimation.parameters.varying")


def has_parts(table: Section, name: str) -> bool:
    with_parts = [word for word, way in _WAYS_TO_VARY.items() if way.has_parts]
    return table.is_table(name) and table.data[name].get("varies") in with_parts


def read_parameter(entry: Section, name: str, description: str, result: StudyParameters, is_state: bool) -> Value:
    """Give ``name`` what the ``entry`` says, and return that. With ``is_state``, it is an initial number of people."""
    description = entry.text("description") or description
    value = _read_entry(entry, name, description, result, is_state)
    result.put(name, value, description, entry.place())
    if isinstance(value, float) and name not in result.varying and name not in result.waiting("auto"):
        result.fixed.add(name)
    return value


def _read_entry(entry: Section, name: str, description: str, result: StudyParameters, is_state: bool) -> Value:
    """After a complaint, or until its file is read, a parameter stands at 1 or at the model's value."""
    known = result.quantity(name)
    if is_state and ("varies" in entry or "time" in entry):
        entry.complain(None, f"{name} is a state, and its initial value cannot vary.", "Let a parameter vary instead.")
        return 1.0
    if kind := _pending_kind(entry):
        result.pending[kind, name] = entry
        return known.value if known and isinstance(known.value, float) else 1.0
    keys = ["description", "varies"]
    if "every" in entry:
        entry.require("varies", '"autoregressive"')
    way = _WAYS_TO_VARY.get(entry.choice("varies", _WAYS_TO_VARY, "a way to vary") or "")
    if way is not None:
        keys += way.keys
    elif "every" in entry:  # one complaint is enough
        keys.append("every")
    if "value" in entry and (way is None or way.may_be_fixed):
        entry.allow(("value", *keys))
        level: Value | None = entries.read_value(entry, "value")
    else:
        level = _read_estimated(entry, name, keys, is_state or (way is not None and way.on_log_scale))
        _read_pooling(entry, name, way, result)
    if level is None:
        return 1.0
    if way is None or (declaration := way.read(entry, name, level, description, result.model.time_unit)) is None:
        return level
    result.declare(entry, declaration)
    return declaration.value


def _pending_kind(entry: Section) -> str | None:
    if "file" in entry:
        return "driver" if "time" in entry else "lookup"
    return "auto" if entry.data.get("prior") == "auto" else None


def _read_estimated(entry: Section, name: str, keys: list[str], positive: bool) -> Prior | None:
    if name in ("chain", "draw"):
        entry.complain(None, f"{name!r} names a dimension of the posterior.", "Rename the parameter.")
    prior = read_prior(entry, (*keys, "pooled", "spread"))
    if prior and positive and prior.support[0] < 0:
        subject = "a rate that varies on the log scale" if "varies" in entry else "an initial state"
        entry.complain(None, f"{prior} allows values below zero, which {subject} cannot take.", "Use between = [a, b].")
    return prior


def _read_pooling(entry: Section, name: str, way: type[VaryingBlock] | None, result: StudyParameters) -> None:
    if entry.flag("pooled") and way is not None and way.has_parts:
        cause = "a rate that varies in this way is pooled by its parts."
        entry.complain("pooled", cause, f"List them, as in {name}_level.")
    elif entry.flag("pooled"):
        result.spreads[name] = read_setting(entry, "spread", DEFAULT_SPREAD)
    elif "spread" in entry:
        entry.complain("spread", "this has a meaning only for a pooled parameter.", "Add pooled = true, or remove it.")
