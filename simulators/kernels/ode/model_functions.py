"""Compiling a model's ODE into the functions that the solver calls by address."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.kernels.loops import functions
from simulators.kernels.loops.functions import Exprs, Inflows
from simulators.kernels.ode import fused, fused_loops, integrate, wide_loops
from simulators.kernels.ode.integrate import InitialValueProblem
from simulators.kernels.ode.linearised_flows import columns_among
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.language.expressions import names_in


@dataclass(frozen=True)
class ModelFunctions:
    """An ODE in the kernels' names: a column's slope is the sum of its ``inflows``, each a change times a flow.

    Attributes
    ----------
    outputs
        What is to be read from a path.
    differentiated
        The inputs that faster steps are to give a gradient for.
    """

    flows: Exprs
    inflows: Inflows
    initial_values: Exprs
    outputs: Exprs
    n_inputs: int
    differentiated: tuple[int, ...] | None

    def addresses(self, with_pullbacks: bool) -> NDArray:
        """Return the ``functions`` of an ``InitialValueProblem``. Those that are not compiled are 0."""
        addresses = np.zeros(integrate.FUSED_BACKWARD + 1, dtype=np.int64)
        unused = [()] * (len(self.initial_values) - 1)
        branches = (self.initial_values, *unused, *((output,) for output in self.outputs))
        addresses[integrate.DERIVATIVE] = functions.derivative_address(self.flows, self.inflows)
        addresses[integrate.OUTPUT] = functions.forward_address(branches)
        if with_pullbacks:
            # A small model needs this only if it is stiff, so one function serves whatever is estimated.
            inputs = None if self._is_small else self.differentiated
            pullback = functions.derivative_pullback_address(self.flows, self.inflows, inputs)
            addresses[integrate.DERIVATIVE_PULLBACK] = pullback
            addresses[integrate.OUTPUT_PULLBACK] = functions.pullback_address(branches)
        return addresses

    def with_faster_steps(self, ivp: InitialValueProblem) -> InitialValueProblem:
        """Add the loops that pay if it is solved many times. A small model has none without ``differentiated``."""
        addresses = ivp.functions.copy()
        if not self._is_small:
            addresses[integrate.FUSED_FORWARD] = c_function(wide_loops.step_forward, wide_loops.FORWARD).address
            if addresses[integrate.DERIVATIVE_PULLBACK]:
                addresses[integrate.FUSED_BACKWARD] = c_function(wide_loops.step_backward, wide_loops.BACKWARD).address
            rows = wide_loops.stage_rows(len(self.inflows))
            return ivp._replace(functions=addresses, stage_rows=rows, is_wide=1, n_acting=_acting_count(self.flows))
        if self.differentiated is None:
            return ivp
        steps = _written_steps(self.flows, self.inflows, ivp.n_counters, self.n_inputs, self.differentiated)
        addresses[integrate.FUSED_FORWARD], addresses[integrate.FUSED_BACKWARD] = _fused_loops(steps)
        return ivp._replace(functions=addresses, stage_rows=steps.stage_rows)

    @property
    def _is_small(self) -> bool:
        return fused.is_small_enough(len(self.flows), len(self.inflows), self.n_inputs)


# Writing the source takes longer than many a solve, so each of these remembers where it led.


@functools.lru_cache(maxsize=256)
def _acting_count(flows: Exprs) -> int:
    return 1 + max(columns_among(names_in(*flows)), default=-1)


@functools.lru_cache(maxsize=256)
def _written_steps(
    flows: Exprs, inflows: Inflows, n_counters: int, n_inputs: int, wanted: tuple[int, ...]
) -> fused.FusedSteps:
    return fused.FusedSteps(flows, functions.changes_of(flows, inflows), n_counters, n_inputs, wanted)


@functools.lru_cache(maxsize=256)
def _fused_loops(steps: fused.FusedSteps) -> tuple[int, int]:
    module = generated_module(steps.source())
    forward = c_function(module.step_forward, fused_loops.FORWARD)
    return forward.address, c_function(module.step_backward, fused_loops.BACKWARD).address
