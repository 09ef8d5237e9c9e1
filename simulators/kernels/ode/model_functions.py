"""Compiling a model's ODE into the functions that the solver calls by address."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.kernels.ode import fused, fused_loops, integrate
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK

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
    n_counters: int
    differentiated: tuple[int, ...] | None

    def addresses(self, with_pullbacks: bool) -> NDArray:
        """Return the ``functions`` of an ``InitialValueProblem``. Those that are not compiled are 0."""
        addresses = np.zeros(integrate.FUSED_BACKWARD + 1, dtype=np.int64)
        branches = tuple((output,) for output in self.outputs)
        addresses[integrate.DERIVATIVE] = _derivative(self.flows, self.changes)
        addresses[integrate.OUTPUT] = forward_address(branches)
        if with_pullbacks:
            addresses[integrate.DERIVATIVE_PULLBACK] = _derivative_pullback(self.flows, self.changes)
            addresses[integrate.OUTPUT_PULLBACK] = pullback_address(branches)
        if (steps := self._fused_steps()) is not None:
            addresses[integrate.FUSED_FORWARD], addresses[integrate.FUSED_BACKWARD] = _fused_loops(steps)
        return addresses

    @property
    def stage_rows(self) -> int:
        """The field of an ``InitialValueProblem`` that goes with the :meth:`addresses`."""
        steps = self._fused_steps()
        return STAGES if steps is None else steps.stage_rows

    def _fused_steps(self) -> fused.FusedSteps | None:
        is_small = fused.is_small_enough(len(self.flows), len(self.changes[0]), self.n_inputs)
        if self.differentiated is None or not is_small:
            return None
        return _written_steps(self.flows, self.changes, self.n_counters, self.n_inputs, self.differentiated)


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


_written_steps = functools.lru_cache(maxsize=256)(fused.FusedSteps)


@functools.lru_cache(maxsize=256)
def _fused_loops(steps: fused.FusedSteps) -> tuple[int, int]:
    module = generated_module(steps.source())
    forward = c_function(module.step_forward, fused_loops.FORWARD)
    return forward.address, c_function(module.step_backward, fused_loops.BACKWARD).address
