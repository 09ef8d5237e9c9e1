"""The unit of an SBML model's time. Its numbers are never rescaled, so t means what it does in other programs."""

from __future__ import annotations

import math

import libsbml

from simulators.language.model import DAYS_PER_UNIT

SECONDS_PER_DAY = 86_400

_SHORT_UNITS = {"seconds": 1, "minutes": 60, "hours": 3600}
_LEEWAY = 0.02  # so a month may have 30 days, and a year 360
_HOW_TO_SAY = "If it is weeks, months or years, name it with `time_unit` in `convert_model`."


def time_unit_of(model: libsbml.Model) -> tuple[str, str | None]:
    """Return our unit for it, and a warning if that is a guess."""
    seconds = _seconds_in_unit(model)
    if seconds is None:
        return "day", f"The SBML file names no unit of time, so it is taken to be days. {_HOW_TO_SAY}"
    for unit, days in DAYS_PER_UNIT.items():
        if math.isclose(seconds, days * SECONDS_PER_DAY, rel_tol=_LEEWAY):
            return unit, None
    names = (name for name, length in _SHORT_UNITS.items() if math.isclose(seconds, length))
    named = next(names, f"units of {seconds:g} seconds")
    return "day", (
        f"The SBML file's time is in {named}, but a model's unit is a day, a week, a month or a year. No rate was "
        f"rescaled: t counts {named}, and labels and dates take each for a day. Many files say seconds and mean days. "
        f"If this one does mean {named}, give your data's times as numbers of them, and not as dates."
    )


def _seconds_in_unit(model: libsbml.Model) -> float | None:
    """Level 2 has seconds by default, but a file that says nothing seldom means them."""
    name = model.getTimeUnits() if model.getLevel() > 2 else "time"
    if name == "second":
        return 1.0
    definition = model.getUnitDefinition(name)
    units = [unit for unit in definition.getListOfUnits() if not unit.isDimensionless()] if definition else []
    if len(units) != 1 or not (units[0].isSecond() and units[0].getExponentAsDouble() == 1):
        return None
    return float(f"1e{units[0].getScale()}") * units[0].getMultiplier()
