"""A schedule for a model's controls."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.errors import InputError, Problems, suggest
from simulators.files import decode, read_bytes
from simulators.inputs import Curve
from simulators.language.model import Model

SEVERAL_OWN = "own:"  # begins the key of each of several schedules; one alone has the key "own"


@dataclass(frozen=True)
class Schedule:
    """Each free control's value at ``times``. It runs in a straight line between them; a time given twice is a jump."""

    times: NDArray
    controls: Mapping[str, NDArray]

    def curves(self) -> dict[str, Curve]:
        times = np.asarray(self.times, dtype=float)
        return {name: Curve(times, np.asarray(values, dtype=float)) for name, values in self.controls.items()}

    def between_baselines(self, model: Model, place: str = "schedule") -> Schedule:
        """Check the schedule, and return it with each control at its baseline before and after."""
        problems, times = Problems(), np.asarray(self.times, dtype=float)
        if not (len(times) > 1 and np.isfinite(times).all() and np.all(np.diff(times) >= 0)):
            problems.add(
                place, "the times are not two or more numbers in rising order.", "Give a time twice for a jump."
            )
        padded = {}
        for name, curve in self.curves().items():
            if (control := model.controls.get(name)) is None:
                problems.add(place, f"{name!r} is not a control of {model.file}.", suggest(name, model.controls))
                continue
            slack = 1e-9 * (control.upper - control.lower)
            inside = (curve.values >= control.lower - slack) & (curve.values <= control.upper + slack)
            if curve.values.shape != times.shape or not inside.all():
                bounds = f"{control.lower:g} to {control.upper:g}"
                problems.add(
                    place, f"{name} is missing or outside its bounds.", f"Give each time a value from {bounds}."
                )
            padded[name] = np.pad(
                np.clip(curve.values, control.lower, control.upper), 2, constant_values=control.baseline
            )
        problems.raise_if_any()
        return Schedule(np.concatenate([times[0] - [1, 0], times, times[-1] + [0, 1]]), padded)


ScheduleSource: TypeAlias = Schedule | pd.DataFrame | str | os.PathLike[str]
Schedules: TypeAlias = ScheduleSource | Sequence[ScheduleSource] | Mapping[str, ScheduleSource]


def as_schedule(source: ScheduleSource, place: str = "schedule") -> Schedule:
    """Take a table, or a plain CSV file, with a column ``time`` and one for each control."""
    if isinstance(source, Schedule):
        return source
    if isinstance(source, pd.DataFrame):
        table = source if source.index.name != "time" or "time" in source else source.reset_index()
    elif isinstance(source, str | os.PathLike):
        place = os.fspath(source)
        text = decode(read_bytes(Path(source)), place)
        try:
            table = pd.read_csv(io.StringIO(text), skipinitialspace=True, index_col=False)
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            raise InputError.at(place, "this is not a CSV table.", "Give columns 'time' and the controls.") from None
    else:
        cause = f"a {type(source).__name__} is not a schedule."
        raise InputError.at(place, cause, "Give a Schedule, a DataFrame or the path of a CSV file.")
    names = ["time" if str(name).strip().casefold() == "time" else str(name).strip() for name in table.columns]
    if "time" not in names or len(names) < 2 or len(set(names)) < len(names):
        cause = "the columns are not 'time' and one for each control."
        raise InputError.at(place, cause, "Name them so. Dates need a fit, which says which date t = 0 is.")
    columns = {}
    for name, (_, cells) in zip(names, table.items(), strict=True):
        columns[name] = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        if cells.dtype.kind in "mM" or np.isnan(columns[name]).any():
            raise InputError.at(place, f"the column {name!r} is not all numbers.", "Give a number in each of its rows.")
    return Schedule(columns.pop("time"), columns)


def keyed_schedules(schedules: Schedules | None) -> list[tuple[str, str, ScheduleSource]]:
    """Return each schedule's key in the results, its place in a message, and itself.

    A file is named by its path as given, so that equal names in different folders stay apart.
    """
    if schedules is None:
        return []
    if isinstance(schedules, Mapping):
        return [(f"{SEVERAL_OWN}{name}", f"own[{name!r}]", source) for name, source in schedules.items()]
    sources = list(schedules) if isinstance(schedules, Sequence) and not isinstance(schedules, str) else [schedules]
    named: dict[str, tuple[str, ScheduleSource]] = {}
    for position, source in enumerate(sources):
        if isinstance(source, str | os.PathLike):
            named[os.fspath(source)] = os.fspath(source), source
        else:
            named[f"#{position + 1}"] = (f"own[{position}]" if len(sources) > 1 else "own"), source
    if len(named) == 1:
        return [("own", place, source) for place, source in named.values()]
    return [(SEVERAL_OWN + name, place, source) for name, (place, source) in named.items()]
