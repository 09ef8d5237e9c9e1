"""Generated functions and their pullbacks, against SymPy's derivatives and NumPy's functions."""

import ctypes

import numpy as np
import pytest
import sympy as sp

from simulators.kernels.loops.functions import forward_address, pullback_address
from simulators.kernels.runtime import elementary
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.formulas import Formulas
from simulators.kernels.runtime.source import body

x0, x1, p0, p1, t = sp.symbols("x0 x1 p0 p1 t")
EXPRESSIONS = (
    p0 * x0 * x1 / (x0 + x1 + p1) - x0**3 / p1**2,
    x0**p0 * (x1 / p1) ** 2.5 + sp.sqrt(x0) + p0 ** (x1 * t),
    sp.exp(p0 * sp.cos(t - p1)) * sp.sin(x0 * x1) + sp.log(x0) * sp.log(1 + p0 * x1),
    sp.Max(x0 - p0, x1 * p1, 0.7) * sp.Min(x0, p1) + sp.erfc(x0 - p1),
    sp.Integer(3),
)


def called(address, time, *arrays):
    function = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, *[ctypes.c_void_p] * len(arrays))(address)
    function(0, time, *(array.ctypes.data for array in arrays))


def pulled_back(exprs, time, x, p, weights):
    x_bar, p_bar = np.zeros((2, 2))
    called(pullback_address((exprs,)), time, x, p, weights, x_bar, p_bar)
    return np.append(x_bar, p_bar)


@pytest.mark.parametrize("seed", range(6))
def test_values_and_gradients_are_sympys(seed):
    rng = np.random.default_rng(seed)
    (x, p), time, weights = rng.uniform(0.2, 2, (2, 2)), rng.uniform(0, 3), rng.normal(size=len(EXPRESSIONS))
    point, values = dict(zip((x0, x1, p0, p1, t), (*x, *p, time), strict=True)), np.empty(len(EXPRESSIONS))
    called(forward_address((EXPRESSIONS,)), time, x, p, values)
    np.testing.assert_allclose(values, [float(expr.subs(point)) for expr in EXPRESSIONS], rtol=1e-12)
    weighted = sum(weight * expr for weight, expr in zip(weights, EXPRESSIONS, strict=True))
    expected = [float(weighted.diff(symbol).subs(point)) for symbol in (x0, x1, p0, p1)]
    np.testing.assert_allclose(pulled_back(EXPRESSIONS, time, x, p, weights), expected, rtol=1e-11)


def test_second_derivatives_are_sympys():
    formulas, point = Formulas(), {"x": [0.7, 1.3], "p": [0.4, 1.1], "t": 0.6}
    exact_point = {x0: 0.7, x1: 1.3, p0: 0.4, p1: 1.1, t: 0.6}
    for expr in EXPRESSIONS[:3]:
        curvature = formulas.derivative(formulas.derivative(formulas.term(expr), "x0"), "x1")
        scope = {"math": np, "elementary": np, **point}
        exec("\n".join(body(formulas, [("result =", curvature)])), scope)
        assert scope["result"] == pytest.approx(float(expr.diff(x0, x1).subs(exact_point)), rel=1e-12)


def test_a_power_of_an_empty_state_has_a_gradient():
    exprs = ((x0 / p1) ** 2.5 + (x0 / p1) ** p0 + x1 * x0**p0,)
    gradient = pulled_back(exprs, 0.0, np.array([0.0, 1.0]), np.array([1.5, 2.0]), np.ones(1))
    np.testing.assert_allclose(gradient, 0, atol=1e-100)


@entry_point
def fill_with_elementary_functions(points, out):
    for i in range(len(points)):
        out[0, i], out[1, i], out[2, i] = (
            elementary.exp(points[i]),
            elementary.sin(points[i]),
            elementary.cos(points[i]),
        )


def test_exponentials_sines_and_cosines_are_numpys():
    sizes = np.concatenate([np.geomspace(1e-12, 1e9, 3000), np.pi / 2 * np.arange(200), [709.0, 745.0, np.inf, np.nan]])
    points, out = np.append(sizes, -sizes), np.empty((3, 2 * len(sizes)))
    fill_with_elementary_functions(points, out)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out[0], np.exp(points), rtol=1e-15)
        np.testing.assert_allclose(out[1:], [np.sin(points), np.cos(points)], rtol=0, atol=1e-15)
    assert np.nanmax(np.abs(out[1:])) == 1
