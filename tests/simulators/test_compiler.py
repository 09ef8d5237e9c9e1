"""Compiled functions against Python itself, which runs the very same source."""

import itertools
import math
import subprocess
import sys
import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest

from simulators.compiler.marks import helper, independent, unfused
from simulators.compiler.types import CompileError
from simulators.kernels.runtime.bits import lowest_bit, multiply_add
from simulators.kernels.runtime.cache import CHECKING_VARIABLE, entry_point, generated_module
from simulators.kernels.runtime.vectors import bits_of, each_lane, store_whole, vectors_of

REALS = [-math.inf, -7.5, -2.0, -0.3, 0.0, 0.3, 1.0, 2.0, 7.5, math.inf, math.nan]
INTEGERS = [-7, -2, -1, 0, 1, 2, 7]
HEADER = "import math\nimport numpy as np\nfrom simulators.compiler.marks import helper\n"


def function_of(*lines):
    return generated_module(HEADER + "def f(a, b, out):\n" + "".join(f"    {line}\n" for line in lines)).f


def assert_same(function, *arguments, size=1):
    compiled, expected = np.zeros((2, size))
    entry_point(function)(*arguments, compiled)
    with np.errstate(all="ignore"):
        function(*arguments, expected)
    np.testing.assert_allclose(compiled, expected, rtol=4e-15, err_msg=str(arguments))


@pytest.mark.parametrize(("numbers", "kind"), [(REALS, np.float64), (INTEGERS, np.int64)])
def test_operators_are_pythons_and_give_numpys_values_where_python_would_raise(numbers, kind):
    expressions = [
        "a + b", "a - b", "a * b", "a / b", "a % b", "-a", "abs(a)", "a ** 2", "a ** 5", "a < b", "a <= b", "a > b",
        "a >= b", "a == b", "a != b", "not a", "a and b", "a or b", "min(a, b)", "max(a, b)", "max(a, b, 1)",
        "min((b, a))", "a if a > b else 0.5", "-2 < a <= b", "1 / 3 + 7 // 2 - 2 ** -1", "(a < b) & (b > 0)",
        "(a < b) | (b > 0)", "float(a) * 2", "math.isnan(a)",
    ]  # fmt: skip
    function = function_of(*(f"out[{i}] = {expression}" for i, expression in enumerate(expressions)))
    for a, b in itertools.product(map(kind, numbers), repeat=2):
        assert_same(function, a, b, size=len(expressions))


def test_whole_numbers_are_divided_downwards_and_shifted_with_their_signs():
    expressions = ["a // b", "a >> 1", "a << 3", "a & b", "a | b", "a ^ b", "~a", "(a + 0.5) // 2", "int(a * 0.7)"]
    expressions += ["math.floor(a / 4)", "math.ceil(a / 4)", "round(a / 2)", "(0.5, 4, b)[a % 3]"]
    function = function_of(*(f"out[{i}] = {expression}" for i, expression in enumerate(expressions)))
    for a, b in itertools.product(map(np.int64, INTEGERS), repeat=2):
        assert_same(function, a, b, size=len(expressions))


def test_the_functions_of_math_are_pythons():
    names = ["exp", "log", "sqrt", "sin", "cos", "asin", "asinh", "atan", "sinh", "cosh", "tanh", "erf", "erfc"]
    expressions = [f"math.{name}(a)" for name in (*names, "expm1", "log1p", "lgamma")]
    expressions += ["a ** b", "b ** -2", "math.copysign(a, b)", "math.nextafter(a, b)", "np.floor(b)", "np.ceil(b)"]
    function = function_of(*(f"out[{i}] = {expression}" for i, expression in enumerate(expressions)))
    for a in (1e-9, 0.3, 0.6):
        assert_same(function, a, -2.5, size=len(expressions))


def test_unsigned_words_wrap_round():
    function = function_of(
        "word = np.uint64(a) * np.uint64(0x9E3779B97F4A7C15)",
        "out[0], out[1], out[2] = word >> 40, word % 1000, word > np.uint64(b)",
    )
    for a in (1, 2, 12345):
        assert_same(function, a, 1 << 62, size=3)


class Pair(NamedTuple):
    count: int
    values: np.ndarray


@helper
def first_above(values, least):
    for i in range(len(values)):
        if values[i] > least:
            return i, values[i]
    return -1, 0


@helper
def squares(count):
    values = np.zeros(count)
    for i in range(count - 1, -1, -1):
        values[i] = i * i
    return Pair(values=values, count=count)


def control_flow(count, given, out):
    total, turns = 0, 0
    for i in range(1, count, 2):
        if i == 3:
            continue
        if i > 7:
            break
        total += i / 2  # the total is thus a float, from the start
    while turns < count and total > turns:
        turns += 1
    made = squares(count)
    out[0], out[1] = total, turns
    out[2], out[3] = first_above(made.values, least=10)
    out[4], out[5] = out[0] + 1, out[4]
    for value in given.values[1:]:
        out[6] += value * given.count
    out[-1] = made.count + len(made.values[2:-1]) + made.values[:100].size + given.values.copy()[-1]


@pytest.mark.parametrize("count", [2, 4, 5, 12])
def test_loops_branches_tuples_and_helpers(count):
    assert_same(control_flow, count, Pair(3, np.array([0.5, 1.5, 4.0])), size=8)


def test_arrays_of_several_dimensions_and_of_records():
    function = function_of(
        "out[0], out[1], out[2] = a[1, 2, 3], a[-1][0, 1], a[1, 1, 2:][1]",
        "out[3] = a.size + 100 * a.shape[1] + 1000 * a[0, 1:].shape[0]",
        "out[4] = b[1].weight * b[2].place + len(b[1:])",
    )
    records = np.rec.fromarrays([[4, 5, 6], [0.5, 0.25, 0.125]], names="place,weight")
    assert_same(function, np.arange(24.0).reshape(2, 3, 4), records, size=5)


def test_a_second_condition_is_not_reached_where_the_first_decides():
    function = function_of("out[0] = a < len(b) and b[a] > 0", "out[1] = 0 <= a < len(b) < b[a]")
    assert_same(function, 10**15, np.ones(2), size=2)


def test_a_sum_of_a_thousand_terms():
    assert_same(function_of(f"out[0] = {' + '.join(['a', 'b'] * 500)}"), 1.0, 0.25)


def many_arrays(count, out):
    for _ in range(count):
        out[0] += last_square(100_000)


@helper
def last_square(count):
    return squares(count).values[-1]


def test_arrays_are_freed_by_the_first_function_that_returns_none():
    kernel, out = entry_point(many_arrays), np.zeros(1)
    kernel(0, out)
    tracemalloc.start()
    kernel(20, out)
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert out[0] == 20 * 99_999**2
    assert left < 80_000 < 800_000 < peak < 1_600_000


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["out[0] = sorted(out)[0]"], "'sorted' is not marked"),
        (["out[a] = 1.0"], "An index cannot be float"),
        (["c = out", "c = a"], "c holds both"),
        (["out[0] = out + 1"], "not a number"),
        (["b[0] = a"], "float cannot be used as int"),
        (["out[0] = np.uint64(1) + b[0]"], "int cannot be used as uint64"),
        (["for i in range(3):", "    c = np.zeros(3)"], "would pile up"),
        (["assert a"], "'assert a' cannot be compiled"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_its_line(lines, cause):
    with pytest.raises(CompileError, match=cause) as refusal:
        entry_point(function_of(*lines))(1.0, np.zeros(1, dtype=np.int64), np.zeros(1))
    assert refusal.value.__notes__ == [f"in f, at generated:{4 + len(lines)}"]


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        entry_point(function_of("out[0] = a[1]"))(np.arange(6.0)[::2], 0, np.zeros(1))


@helper
def rounded_twice(a, b):
    return a * b - 1.0


@entry_point
@unfused
def in_vectors_and_alone(a, b, out):
    x, y, rows = vectors_of(a, 8)[0], vectors_of(b, 8)[0], vectors_of(out, 8)
    rows[0], rows[1] = x * y - 1.0, each_lane(rounded_twice, x, y)
    store_whole(rows, 2, multiply_add(x, y, -1.0))
    for i in range(8):
        out[3, i] = multiply_add(a[i], b[i], -1.0)
    return lowest_bit(bits_of(x > 5.0))


def test_an_unfused_vector_is_rounded_as_numbers_are():
    a, out = np.arange(3.0, 11.0), np.zeros((4, 8))
    assert in_vectors_and_alone(a, 1 / a, out) == 3
    np.testing.assert_array_equal(out[:2], [a * (1 / a) - 1] * 2)
    np.testing.assert_array_equal(out[2], out[3])
    assert out[2].tolist() in ([math.fma(x, 1 / x, -1) for x in a], out[0].tolist())  # as the processor can


STOPPED = """
import sys, numpy as np
from simulators.kernels.runtime.cache import entry_point, generated_module
source = "import numpy as np\\ndef f(size, index, out):\\n    out[0] = np.zeros(size)[index]"
entry_point(generated_module(source).f)(*map(int, sys.argv[1:]), np.zeros(1))
"""


@pytest.mark.parametrize(
    ("size", "index", "message"), [(3, 3, "outside its array, at generated:3"), (1 << 58, 0, "not enough memory")]
)
def test_a_wrong_index_under_checks_or_a_want_of_memory_stops_the_process(monkeypatch, size, index, message):
    monkeypatch.setenv(CHECKING_VARIABLE, "1")
    ended = subprocess.run([sys.executable, "-c", STOPPED, str(size), str(index)], capture_output=True, text=True)
    assert (ended.returncode, message in ended.stderr) == (1, True)


@independent
def _updated_in_any_order(order, numbers):
    for i in range(len(order)):
        numbers[order[i]] = 2 * numbers[order[i]] + i


def test_a_loop_of_independent_turns_gives_pythons_result():
    assert_same(_updated_in_any_order, np.arange(37)[::-1].copy(), size=37)
