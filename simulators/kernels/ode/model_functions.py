"""Compiling a model's ODE into the functions that the solver calls by address."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.kernels.ode import fused, integrate
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK, STEP

Exprs = tuple[sp.Expr, ...]
Changes = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class ModelFunctions:
    """An ODE in the kernels' names: column i has the slope Σⱼ changesⱼᵢ flowⱼ.

    Attributes
    ----------
    outputs
        Each state's initial value, and then anything else that is to be read from a path.
    differentiated
        The inputs that :mod:`fused` steps are to give a gradient for. None asks for no such steps.
    """

    flows: Exprs
    changes: Changes
    outputs: Exprs
    n_inputs: int
    differentiated: tuple[int, ...] | None

    def addresses(self, with_pullbacks: bool) -> NDArray:
        """Return the ``functions`` of an ``InitialValueProblem``. Those that are not compiled are 0."""
        addresses = np.zeros(integrate.STEP_PULLBACK + 1, dtype=np.int64)
        branches = tuple((output,) for output in self.outputs)
        addresses[integrate.DERIVATIVE] = _derivative(self.flows, self.changes)
        addresses[integrate.OUTPUT] = forward_address(branches)
        if with_pullbacks:
            addresses[integrate.DERIVATIVE_PULLBACK] = _derivative_pullback(self.flows, self.changes)
            addresses[integrate.OUTPUT_PULLBACK] = pullback_address(branches)
        is_small = fused.is_small_enough(len(self.flows), len(self.changes[0]), self.n_inputs)
        if self.differentiated is not None and is_small:
            steps = _fused_steps(self.flows, self.changes, self.n_inputs, self.differentiated)
            addresses[integrate.STEP], addresses[integrate.STEP_PULLBACK] = steps
        return addresses


# Writing the source takes longer than many a solve, so each of these remembers where it led.


@functools.lru_cache(maxsize=256)
def _derivative(flows: Exprs, changes: Changes) -> int:
    module = generated_module(source.HEADER + source.flow_function("derivative", flows, changes))
    return c_function(module.derivative, FORWARD).address


@functools.lru_cache(maxsize=256)
def _derivative_pullback(flows: Exprs, changes: Changes) -> int:
    module = generated_module(source.HEADER + source.flow_pullback_function("derivative_pullback", flows, changes))
    return c_function(module.derivative_pullback, PULLBACK).address


@functools.lru_cache(maxsize=256)
def forward_address(branches: tuple[Exprs, ...]) -> int:
    """Return a FORWARD function that gives the values of ``branches[k]``."""
    module = generated_module(source.HEADER + source.forward_function("output", branches))
    return c_function(module.output, FORWARD).address


@functools.lru_cache(maxsize=256)
def pullback_address(branches: tuple[Exprs, ...]) -> int:
    module = generated_module(source.HEADER + source.pullback_function("output_pullback", branches))
    return c_function(module.output_pullback, PULLBACK).address


@functools.lru_cache(maxsize=256)
def _fused_steps(flows: Exprs, changes: Changes, n_inputs: int, differentiated: tuple[int, ...]) -> tuple[int, int]:
    module = generated_module(fused.step_source(flows, changes, n_inputs, differentiated))
    return c_function(module.step, STEP).address, c_function(module.step_pullback, STEP).address
