"""Loops against the code that has a line for each operation, and against NumPy and finite differences."""

import ctypes
import math

import numpy as np
import pytest
import sympy as sp

from simulators.kernels.loops import functions
from simulators.kernels.loops.branches import ForwardSource, PullbackSource
from simulators.kernels.loops.graph import Graph
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.pointers import PULLBACK
from simulators.language.expressions import NUMPY_OPERATIONS, TIME, evaluate
from simulators.language.products import matrix_product

NOW = 0.7
OPERATIONS = {**NUMPY_OPERATIONS, sp.erfc: math.erfc}


def call(address, k, *arrays):
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, *[ctypes.c_void_p] * len(arrays))
    signature(address)(k, NOW, *(array.ctypes.data for array in arrays))


def values_of(address, k, x, p, count):
    out = np.full(count + 4, -1.0)
    call(address, k, x, p, out)
    assert list(out[count:]) == [-1.0] * 4
    return out[:count]


def gradient_of(address, k, x, p, weights):
    x_bar, p_bar = np.ones(len(x)), np.ones(len(p))
    call(address, k, x, p, weights, x_bar, p_bar)
    return np.concatenate([x_bar, p_bar]) - 1


def in_numpy(exprs, x, p):
    named = {f"x{i}": value for i, value in enumerate(x)} | {f"p{i}": value for i, value in enumerate(p)}
    return np.array([evaluate(expr, named | {"t": NOW}, OPERATIONS) for expr in exprs], dtype=float)


def line_by_line_pullback(branches):
    module = generated_module(source.HEADER + source.pullback_function("pullback", branches))
    return c_function(module.pullback, PULLBACK).address


def stratified(groups, seed=0):
    """Return rates of 3·groups states and 2·groups + 3 inputs, with a dense matrix and a shared sum."""
    x, p = sp.symbols(f"x:{3 * groups}"), sp.symbols(f"p:{2 * groups + 3}")
    susceptible, infected, recovered = x[:groups], x[groups : 2 * groups], x[2 * groups :]
    contacts = np.random.default_rng(seed).uniform(0.1, 2, (groups, groups))
    met = matrix_product(contacts, [i / size for i, size in zip(infected, p[3:], strict=False)])
    beta = sp.exp(p[0] + p[1] * TIME) / (1 + sp.Add(*infected) / 50)
    rates = [beta * s * force for s, force in zip(susceptible, met, strict=True)]
    rates += [gamma * i for gamma, i in zip(p[3 + groups :], infected, strict=True)]
    return (*rates, *(sp.Min(p[2], r) * r ** (1 + i / groups) for i, r in enumerate(recovered)))


def irregular(rng, states, inputs, count):
    """Return expressions of a few forms in random places, with sums of every length."""
    x, p = sp.symbols(f"x:{states}"), sp.symbols(f"p:{inputs}")

    def pick(symbols):
        return symbols[rng.integers(len(symbols))]

    def long_sum():
        terms = [pick([pick(x), pick(p), pick(x) * pick(p), sp.S.One]) for _ in range(rng.integers(2, 14))]
        return sp.Add(*(round(rng.uniform(0.1, 2), 2) * term for term in terms))

    shared = [long_sum(), sp.sin(pick(x) + TIME), 1 / pick(p)]
    forms = [
        lambda: pick(x) * pick(x) * pick(p),
        lambda: pick(shared) * pick(x) - pick(shared),
        lambda: pick(x) ** pick(p) + sp.log(pick(x)) * sp.sqrt(pick(x)),
        lambda: sp.Max(pick(x), pick(p), 0.9) * sp.cos(pick(p) * TIME),
        lambda: sp.exp(-pick(x)) * sp.erfc(pick(p)) / long_sum() ** 2,
        lambda: pick([pick(x), pick(p), TIME, sp.pi, sp.S.Zero]),
        long_sum,
    ]
    return tuple(pick(forms)() for _ in range(count))


@pytest.fixture
def always_in_loops(monkeypatch):
    monkeypatch.setattr(functions, "loops_pay", lambda *_: True)


def assert_agrees(branches, x, p, rng):
    forward, pullback = functions.forward_address(branches), functions.pullback_address(branches)
    plain_pullback = line_by_line_pullback(branches)
    for k, exprs in enumerate(branches):
        np.testing.assert_allclose(values_of(forward, k, x, p, len(exprs)), in_numpy(exprs, x, p), rtol=1e-12)
        weights = rng.normal(size=len(exprs))
        gradient = gradient_of(pullback, k, x, p, weights)
        np.testing.assert_allclose(gradient, gradient_of(plain_pullback, k, x, p, weights), rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("groups", [18, pytest.param(21, marks=pytest.mark.slow)])
def test_stratified_rates_have_numpys_values_and_the_gradient_of_finite_differences(groups):
    rng, rates = np.random.default_rng(groups), stratified(groups)
    x, p = rng.uniform(0.5, 2, 3 * groups), rng.uniform(0.5, 2, 2 * groups + 3)
    forward = functions.forward_address((rates,))
    np.testing.assert_allclose(values_of(forward, 0, x, p, len(rates)), in_numpy(rates, x, p), rtol=1e-13)

    weights, point = rng.normal(size=len(rates)), np.concatenate([x, p])

    def weighted(moved):
        return weights @ values_of(forward, 0, moved[: len(x)], moved[len(x) :], len(rates))

    differences = [(weighted(point + step) - weighted(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    gradient = gradient_of(functions.pullback_address((rates,)), 0, x, p, weights)
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_irregular_expressions_give_what_a_line_for_each_does(seed, always_in_loops):
    rng = np.random.default_rng(seed)
    exprs = irregular(rng, 30, 12, 70)
    assert_agrees((exprs,), rng.uniform(0.5, 2, 30), rng.uniform(0.5, 2, 12), rng)


@pytest.mark.slow
def test_blocks_of_a_matrix_are_multiplied_apart(always_in_loops):
    rng, x = np.random.default_rng(0), sp.symbols("x:75")
    blocks = [(x[first:60:6], 7) for first in range(6)] + [(x[60:], 19)]
    rows = [row for terms, count in blocks for row in matrix_product(rng.uniform(size=(count, len(terms))), terms)]
    assert_agrees((tuple(row * x[i] for i, row in enumerate(rows)),), rng.uniform(0.5, 2, 75), np.ones(1), rng)


@pytest.mark.slow
def test_each_branch_gives_its_own_value_and_gradient(always_in_loops):
    rng, rates = np.random.default_rng(0), stratified(32)
    singles = [*rates[::3], *irregular(rng, 96, 67, 15)]
    branches = (rates[32:40], (), *((expr,) for expr in singles))
    assert_agrees(branches, rng.uniform(0.5, 2, 96), rng.uniform(0.5, 2, 67), rng)


def test_an_empty_state_under_a_root_has_a_value_and_a_slope(always_in_loops):
    x = sp.symbols("x:150")
    rates = tuple(state**1.5 for state in x)
    states, p = np.resize([-1e-20, 0.0, 4.0], 150), np.ones(1)
    assert list(values_of(functions.forward_address((rates,)), 0, states, p, 150)) == [0.0, 0.0, 8.0] * 50
    slopes = gradient_of(functions.pullback_address((rates,)), 0, states, p, np.ones(150))
    np.testing.assert_allclose(slopes[:150], [0.0, 0.0, 3.0] * 50, atol=1e-100)


def test_the_source_does_not_grow_with_the_groups():
    def line_counts(groups):
        graph = Graph()
        nodes = [graph.add(rate) for rate in stratified(groups)]
        written = [ForwardSource(graph, [nodes]), PullbackSource(graph, [nodes], None)]
        written.append(ForwardSource(graph, [[node] for node in nodes[groups:]]))
        return [each.function("f").count("\n") for each in written]

    assert line_counts(18) == line_counts(66)


@pytest.mark.slow
def test_bounds_hold_the_rates_over_a_span_and_close_in_on_them(always_in_loops):
    rng, x, p = np.random.default_rng(0), sp.symbols("x:12"), sp.symbols("p:12")
    terms = [state * (1 + sp.cos(TIME + phase)) for state, phase in zip(x, p, strict=True)]
    rates = [*matrix_product(rng.normal(size=(5, 12)), terms), *matrix_product(rng.uniform(size=(6, 12)), x)]
    rates += [sp.Add(*terms) ** -2, sp.exp(-TIME * p[0]) * sp.Max(x[0], TIME), x[3], (x[1] + TIME) ** 0.5]
    states, phases, count = rng.uniform(0.5, 2, 12), rng.uniform(0, 6, 12), len(rates)
    for span in (1.0, 1e-9):
        bounds = np.full(2 * count, NOW + span)
        call(functions.bounds_address(tuple(rates)), 0, states, phases, bounds)
        for time in np.linspace(NOW, NOW + span, 5):
            values = in_numpy([rate.xreplace({TIME: sp.Float(time)}) for rate in rates], states, phases)
            assert np.all((bounds[count:] - 1e-12 <= values) & (values <= bounds[:count] + 1e-12))
    np.testing.assert_allclose(bounds[:count], bounds[count:], atol=1e-6)
