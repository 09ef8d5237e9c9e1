"""Inputs that differ from draw to draw or change with time, and how kernels receive them."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from simulators.errors import InputError, suggest
from simulators.language.expressions import TIME
from simulators.language.model import Model

_CURVE_PARTS = ("left", "right", "since", "per_width")


@dataclass(frozen=True)
class Curve:
    """An input that changes with time: a line through ``values`` at ``times``, or with ``log`` its exponential.

    ``values`` may have a row for each draw. A time given twice makes a jump. The first and last pieces extend beyond
    the knots.
    """

    times: NDArray
    values: NDArray
    log: bool = False

    def piece(self, times: ArrayLike) -> NDArray:
        return np.searchsorted(self.times[1:-1], times, side="right")

    def at(self, times: ArrayLike) -> NDArray:
        """Return its values at these times."""
        i = self.piece(times)
        share = (times - self.times[i]) / (self.times[i + 1] - self.times[i])
        line = self.values[..., i] * (1 - share) + self.values[..., i + 1] * share
        return np.exp(line) if self.log else line


@dataclass(frozen=True)
class Draws:
    """Values of a model's inputs, with one row a draw. With none, the model's own values are the only draw.

    ``values`` may be a DataFrame. A curve with a single row of values is shared by all draws.
    """

    values: Mapping[str, NDArray] = field(default_factory=dict)
    curves: Mapping[str, Curve] = field(default_factory=dict)
    count: int = 1

    def __post_init__(self) -> None:
        values = {name: np.asarray(column, dtype=float) for name, column in self.values.items()}
        object.__setattr__(self, "values", values)
        if any(column.ndim != 1 for column in values.values()) or len(set(map(len, self.columns.values()))) > 1:
            cause = "these are not columns of one length."
            raise InputError.at("draws", cause, "Give each name a list with one number for each draw.")

    def __len__(self) -> int:
        return max(map(len, self.columns.values()), default=self.count)

    @property
    def columns(self) -> dict[str, NDArray]:
        return {**self.values, **{name: c.values for name, c in self.curves.items() if c.values.ndim == 2}}

    def row(self, index: int) -> dict[str, NDArray]:
        return {name: column[index] for name, column in self.columns.items()}

    def take(self, rows: NDArray) -> Draws:
        """Return the draws in these rows."""
        curves = {
            name: replace(c, values=c.values[rows]) if c.values.ndim == 2 else c for name, c in self.curves.items()
        }
        return Draws({name: column[rows] for name, column in self.values.items()}, curves, len(rows))

    def mean(self) -> Draws:
        """Return their mean as a single draw. That of a curve is taken on the curve's own scale."""
        curves = {name: replace(c, values=np.atleast_2d(c.values).mean(axis=0)) for name, c in self.curves.items()}
        return Draws({name: column.mean(keepdims=True) for name, column in self.values.items()}, curves)

    def up_to(self, times: NDArray) -> dict[str, NDArray]:
        """Like :meth:`at`, over a span: a jump at its very end has not acted on it."""
        return self.at(np.append(times[:-1], np.nextafter(times[-1], times[0])))

    def at(self, times: NDArray) -> dict[str, NDArray]:
        """Return each input as an array that broadcasts to [draw, time]."""
        constants = {name: column[:, np.newaxis] for name, column in self.values.items()}
        return constants | {name: curve.at(times) for name, curve in self.curves.items()}


class InputLayout:
    """Kernels take one vector of values: the inputs, then for each curve its knots' values, times and inverse widths.

    Within a piece of ``grid`` a curve is one line. Its four numbers are loaded into ``slots`` of the inputs, from
    the places in the vector that ``sources`` gives for that piece.
    """

    def __init__(self, model: Model, curves: Mapping[str, Curve], grid: NDArray) -> None:
        self.file = model.file
        self.names = [*model.inputs, *(f"{name} {part}" for name in curves for part in _CURVE_PARTS)]
        self.slots = np.arange(len(model.inputs), len(self.names), dtype=np.int64)
        # The slots of each line's left and right values, which are all that a gradient needs.
        self._curve_ends = self.slots.reshape(-1, len(_CURVE_PARTS))[:, :2].ravel().tolist()
        self.positions: dict[str, int | slice] = {name: i for i, name in enumerate(model.inputs)}
        self.defaults = np.append(list(model.inputs.values()), np.zeros(len(self.slots)))
        self.lines, columns = {}, []
        for name, curve in curves.items():
            first, knots, widths = len(self.defaults), len(curve.times), np.diff(curve.times)
            self.positions[name] = slice(first, first + knots)
            lefts = first + curve.piece(grid)
            columns += [lefts + offset for offset in (0, 1, knots, 2 * knots)]
            per_widths = 1 / np.where(widths > 0, widths, np.inf)
            self.defaults = np.concatenate([self.defaults, np.atleast_2d(curve.values)[0], curve.times, per_widths])
            self.lines[sp.Symbol(name)] = _line(name, curve.log)
        self.sources = np.array(columns, dtype=np.int64).reshape(len(columns), len(grid)).T.copy()
        changes = np.append(True, np.diff(self.sources, axis=0).any(axis=1))
        self.stretches = np.maximum.accumulate(np.where(changes, np.arange(len(grid), dtype=np.int64), 0))

    def differentiated(self, names: Collection[str]) -> tuple[int, ...]:
        """Return the places that a gradient needs, for the inputs with these ``names`` and for the curves."""
        named = [place for place, name in enumerate(self.names) if name in names]
        return (*named, *self._curve_ends)

    def values(self, changes: Mapping[str, ArrayLike] | None = None, draws: int | None = None) -> NDArray:
        """Return the vector with ``changes`` to inputs and to curves' values; given ``draws``, a row for each."""
        values = self.defaults.copy() if draws is None else np.tile(self.defaults, (draws, 1))
        for name, value in (changes or {}).items():
            if name not in self.positions:
                raise InputError.at(self.file, f"{name!r} is not an input.", suggest(name, self.positions))
            values[..., self.positions[name]] = value
        return values


@functools.lru_cache(maxsize=1024)
def _line(name: str, log: bool) -> sp.Expr:
    """Return a curve within one piece, in terms of its four numbers."""
    left, right, since, per_width = (sp.Symbol(f"{name} {part}") for part in _CURVE_PARTS)
    line = left + (right - left) * (TIME - since) * per_width
    return sp.exp(line) if log else line
