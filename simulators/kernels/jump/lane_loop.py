"""Writing a model's event loop for ``lanes``, in vectors.

Lanes cannot branch apart, and are slow to read each from its own place in memory. So what each transition does to a
state is packed into a constant word, two bits for each, and a lane shifts the bits of its picked transition to the
top. Read as a float, 01 there is 2, 11 is −2, and 00 is 0.
"""

from __future__ import annotations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.kernels.jump.lanes import CHOICE, NEXT_ROW_TIME, NOW, PICKED, STATES, VECTORS, WAIT, WIDTH
from simulators.kernels.jump.small_models import SmallModel, negative_rates, sum_lines
from simulators.kernels.runtime import source
from simulators.language.expressions import names_in

_IMPORTS = """from numpy import uint64

from simulators.kernels.jump.lanes import draw
from simulators.kernels.runtime.bits import as_float, as_word, multiply_add, select
from simulators.kernels.runtime.vectors import bits_of, each_lane, store_whole, vectors_of
"""

_SIGNS_IN_A_WORD = 32
_BITS_OF_SIGN = {0: 0b00, 1: 0b01, -1: 0b11}
_TOP_BITS = 0b11 << 62


def event_loop_source(model: SmallModel) -> str:
    """Write ``event_loop``, a ``lanes.EVENT_LOOP`` function. A lane that meets a fault gets NaN for its time."""
    helpers, rate_lines = _rate_source(model)
    one_vector = [
        *_loading_lines(model),
        *_shortage_lines(model),
        *_firing_lines(model),
        *rate_lines,
        *(f"t = select({is_negative}, math.nan, t)" for is_negative in negative_rates(model)),
        *sum_lines(model),
        *_picking_lines(len(model.rates)),
        f"due |= bits_of(~(t <= {_cell(NEXT_ROW_TIME)}))",
    ]
    lines = [
        f"rows, generators = vectors_of(work, {WIDTH}), vectors_of(streams, {WIDTH})",
        "passes, due = 0, 0",
        "while passes < most and not due:",
        "    passes += 1",
        "    draw(rows, generators, vectors)",
        "    for v in range(vectors):",
        *source.indented(source.indented(one_vector)),
        "return passes",
    ]
    return _IMPORTS + helpers + source.function("event_loop(work, streams, vectors, most)", [lines], ["unfused"])


def _index(row: int) -> str:
    return f"{VECTORS * row} + v"


def _cell(row: int) -> str:
    return f"rows[{_index(row)}]"


def _loading_lines(model: SmallModel) -> list[str]:
    width = model.changes.shape[1]
    lines = [f"t = {_cell(NOW)}", f"picked = as_word({_cell(PICKED)})", "shift = (picked << 1) & 63"]
    lines.extend(f"x{m} = {_cell(STATES + m)}" for m in range(width))
    for variable in source.inputs_in(model.rates):
        lines.append(f"{variable} = {_cell(STATES + 3 * width + int(variable.removeprefix('p')))}")
    return lines


def _twice_the_sign(signs: NDArray) -> str:
    """Write twice the picked transition's entry among the ``signs``. After them comes a 0, for no transition."""
    entries, table = [*signs.tolist(), 0], ""
    for first in range(0, len(entries), _SIGNS_IN_A_WORD):
        word = 0
        for place, sign in enumerate(entries[first : first + _SIGNS_IN_A_WORD]):
            word |= _BITS_OF_SIGN[sign] << (62 - 2 * place)
        table = f"select(picked < {first}, {table}, uint64({word:#x}))" if first else f"uint64({word:#x})"
    return f"as_float(({table} << shift) & {_TOP_BITS:#x})"


def _sizes_in(column: NDArray) -> list[int]:
    return np.unique(np.abs(column[column != 0])).tolist()


def _shortage_lines(model: SmallModel) -> list[str]:
    lines = []
    for m, needs in enumerate(model.needs.T):
        for need in _sizes_in(needs):
            is_needed = f"({_twice_the_sign((needs == need).astype(int))} > 0.0)"
            lines.append(f"t = select({is_needed} & (x{m} < {need}.0), math.nan, t)")
    return lines


def _firing_lines(model: SmallModel) -> list[str]:
    """Write the picked event's change to each state, and to its peak."""
    width, lines = model.changes.shape[1], []
    for m, changes in enumerate(model.changes.T):
        for size in _sizes_in(changes):
            signs = np.where(np.abs(changes) == size, np.sign(changes), 0)
            lines.append(f"x{m} = multiply_add({_twice_the_sign(signs)}, {size / 2}, x{m})")
        lines.append(f"{_cell(STATES + m)} = x{m}")
    for m in model.rising_states:
        peak, peak_time = _index(STATES + width + m), _index(STATES + 2 * width + m)
        lines.append(f"peak = rows[{peak}]")
        lines.append(f"store_whole(rows, {peak_time}, select(x{m} > peak, t, rows[{peak_time}]))")
        lines.append(f"store_whole(rows, {peak}, max(peak, x{m}))")
    return lines


def _rate_source(model: SmallModel) -> tuple[str, list[str]]:
    """Return helpers, and the lines that give the rates. Vectors have arithmetic alone, so the rest go lane by lane."""
    helpers, lines, in_vectors = "", [], []
    for k, rate in enumerate(model.rates):
        if all(map(_is_arithmetic, sp.preorder_traversal(rate))):
            in_vectors.append((f"r{k} =", rate))
        else:
            variables = ", ".join(sorted(names_in(rate)))
            helpers += source.function(f"rate{k}({variables})", [source.statements([("return", rate)])])
            lines.append(f"r{k} = each_lane(rate{k}, {variables})")
    return helpers, lines + source.statements(in_vectors)


def _is_arithmetic(node: sp.Expr) -> bool:
    if node.is_Pow:
        return bool(node.exp.is_Integer)
    return bool(node.is_Atom) or node.func in (sp.Add, sp.Mul, sp.Min, sp.Max)


def _picking_lines(count: int) -> list[str]:
    """Write the choice of the next event among ``count`` transitions, and its time."""
    total = f"s{count - 1}"
    passed = [f"select(s{k} <= target, uint64(1), uint64(0))" for k in range(count - 1)]
    return [
        f"target = {_cell(CHOICE)} * {total}",
        f"{_cell(PICKED)} = as_float({' + '.join(['uint64(0)', *passed])})",
        f"t = multiply_add(0.0, {total}, t) + {_cell(WAIT)} / {total}",  # an infinite total gives NaN
        f"{_cell(NOW)} = t",
    ]
