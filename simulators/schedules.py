"""A schedule for a model's controls."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from simulators.errors import InputError, Problems, suggest
from simulators.files import decode, read_bytes
from simulators.inputs import Curve
from simulators.language.model import Model
from simulators.language.strata.names import arrays_first, split_name

SEVERAL_OWN = "own:"  # begins the key of each of several schedules; one alone has the key "own"
RULE = "rule:"  # begins the key of each simple rule for a shared supply


@dataclass(frozen=True)
class Schedule:
    """Each free control's value at ``times``. It runs in a straight line between them; a time given twice is a jump.

    The schedule that a rule leads to has a row of values for each draw.
    """

    times: NDArray
    controls: Mapping[str, NDArray]

    def curves(self) -> dict[str, Curve]:
        times = np.asarray(self.times, dtype=float)
        return {name: Curve(times, np.asarray(values, dtype=float)) for name, values in self.controls.items()}

    def until(self, end: float) -> Schedule:
        """Return it cut short, or drawn out, to ``end``. A jump at that very time is left out."""
        times = np.asarray(self.times, dtype=float)
        is_earlier, just_before = times < end, np.nextafter(end, -np.inf)
        controls = {}
        for name, curve in self.curves().items():
            at_end = curve.values[..., times == end]
            if not at_end.size:
                at_end = np.apply_along_axis(lambda row: np.interp([just_before], times, row), -1, curve.values)
            controls[name] = np.concatenate([curve.values[..., is_earlier], at_end[..., :1]], axis=-1)
        return Schedule(np.append(times[is_earlier], end), controls)

    def by_element(self, model: Model, place: str = "schedule") -> Schedule:
        """Give an array's column to each of its elements, except those that have a column of their own."""
        controls: dict[str, NDArray] = {}
        for name in arrays_first(self.controls):
            controls |= dict.fromkeys(model.strata.elements(name, place), self.controls[name])
        return Schedule(self.times, controls)

    def between_baselines(self, model: Model, place: str = "schedule") -> Schedule:
        """Check the schedule, and return it with each control at its baseline before and after."""
        problems, times = Problems(), np.asarray(self.times, dtype=float)
        if not (len(times) > 1 and np.isfinite(times).all() and np.all(np.diff(times) >= 0)):
            problems.add(
                place, "the times are not two or more numbers in rising order.", "Give a time twice for a jump."
            )
        padded = {}
        for name, curve in self.by_element(model, place).curves().items():
            control = model.controls.get(name)
            if control is None:
                problems.add(
                    place, f"{name!r} is not a control of {model.file}.", suggest(name, model.written.controls)
                )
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


def named_controls(model: Model, names: Sequence[str], place: str, problems: Problems) -> tuple[str, ...]:
    """Return the controls that these names stand for, in the model's order. An array's name is all its elements."""
    named = set()
    for name in names:
        with problems.collecting():
            elements = model.strata.elements(name, place)
            if elements[0] not in model.controls:
                cause = f"{name!r} is not a control of {model.file}."
                raise InputError.at(place, cause, suggest(name, model.written.controls))
            named.update(elements)
    return tuple(name for name in model.controls if name in named)


def by_array(controls: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Group the elements of each array under its name. A control with no levels stands alone."""
    arrays: dict[str, tuple[str, ...]] = {}
    for name in controls:
        array = split_name(name)[0]
        arrays[array] = (*arrays.get(array, ()), name)
    return arrays


class Interpolation:
    """Linear interpolation from a schedule's ``knots`` to ``times``, set up once for many schedules.

    At a jump it gives the later value; but the earlier one at the last time, and at the first of two equal times.
    """

    def __init__(self, knots: ArrayLike, times: NDArray) -> None:
        knots = np.asarray(knots, dtype=float)
        takes_earlier = np.append(np.diff(times) == 0, True)
        after = np.where(takes_earlier, np.searchsorted(knots, times, "left"), np.searchsorted(knots, times, "right"))
        self._knot_count = len(knots)
        self._right = np.clip(after, 1, len(knots) - 1)
        self._left = self._right - 1
        self._right_share = (times - knots[self._left]) / (knots[self._right] - knots[self._left])
        self._left_share = 1 - self._right_share

    def of(self, values: ArrayLike) -> NDArray:
        """Return a control at the times, from its values at the knots."""
        values = np.asarray(values)
        return values[..., self._left] * self._left_share + values[..., self._right] * self._right_share

    def pull_back(self, gradients: NDArray) -> NDArray:
        """Turn each row from a gradient for the values at the times into one for those at the knots."""
        at_knots = np.zeros((len(gradients), self._knot_count))
        for row, gradient in zip(at_knots, gradients, strict=True):
            row += np.bincount(self._left, gradient * self._left_share, self._knot_count)
            row += np.bincount(self._right, gradient * self._right_share, self._knot_count)
        return at_knots


type ScheduleSource = Schedule | pd.DataFrame | str | os.PathLike[str]
type Schedules = ScheduleSource | Sequence[ScheduleSource] | Mapping[str, ScheduleSource]


def as_schedule(source: ScheduleSource, place: str = "schedule") -> Schedule:
    """Take a table, or a plain CSV file, with a column ``time`` and one for each control."""
    if isinstance(source, Schedule):
        return source
    if isinstance(source, pd.DataFrame):
        time_is_index = source.index.name == "time" and "time" not in source
        table = source.reset_index() if time_is_index else source
    elif isinstance(source, str | os.PathLike):
        place = os.fspath(source)
        text = decode(read_bytes(Path(source)), place)
        try:
            table = pd.read_csv(io.StringIO(text), skipinitialspace=True, index_col=False)
        except pd.errors.ParserError, pd.errors.EmptyDataError:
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
            place = f"own[{position}]" if len(sources) > 1 else "own"
            named[f"#{position + 1}"] = place, source
    if len(named) == 1:
        ((place, source),) = named.values()
        return [("own", place, source)]
    return [(SEVERAL_OWN + name, place, source) for name, (place, source) in named.items()]
