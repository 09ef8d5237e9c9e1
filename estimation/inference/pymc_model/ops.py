"""PyTensor Ops that call the study's compiled kernels, each with its exact gradient."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from estimation.inference.libraries import quietly
from estimation.observations.terms import PathTerm
from simulators.kernels.runtime.cache_key import cache_key
from simulators.kernels.runtime.vector_functions import VectorFunction

with quietly():
    import pytensor
    import pytensor.tensor as pt
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key


class Kernel:
    """The compiled function that ``build(*arguments)`` returns. In another process, it is built again.

    Its addresses are an input of the graph, under this ``name``. They thus stay out of the compiled code, which
    PyTensor can cache from one run to the next.
    """

    def __init__(self, name: str, build: Callable[..., Any], *arguments: Any) -> None:
        self._recipe = (name, build, *arguments)
        self.function: VectorFunction = build(*arguments)

    def __reduce__(self) -> tuple:
        return Kernel, self._recipe

    def __deepcopy__(self, memo: dict) -> Kernel:
        return self

    @cached_property
    def addresses(self) -> Any:
        shared = pytensor.shared(np.asarray(_addresses_of(self)), name=self._recipe[0])
        shared.container.storage[0] = _addresses_of(self)
        return shared


class _Addresses(np.ndarray):
    """Pickled, as for a chain in a process of its own, these become the addresses in that process."""

    kernel: Kernel

    def __reduce_ex__(self, protocol: Any) -> tuple:
        return _addresses_of, (self.kernel,)

    def __array_finalize__(self, source: Any) -> None:
        self.kernel = getattr(source, "kernel", None)  # type: ignore[assignment]


def _addresses_of(kernel: Kernel) -> _Addresses:
    function = kernel.function
    addresses = np.array([*function.call, function.input_size, function.output_size], np.int64).view(_Addresses)
    addresses.kernel = kernel
    return addresses


class KernelOp(pytensor.graph.Op):
    """Some of a kernel's outputs, from ``start`` to ``stop``. Inputs that are not given are zero."""

    def __init__(self, kernel: Kernel, start: int, stop: int) -> None:
        self.kernel, self.start, self.stop = kernel, start, stop

    def __call__(self, given: Any, **options: Any) -> Any:
        return super().__call__(given, self.kernel.addresses, np.array([self.start, self.stop]), **options)

    def __str__(self) -> str:
        return type(self).__name__

    def make_node(self, *inputs: Any) -> Any:
        output = pt.dvector(shape=(self.stop - self.start,))
        return pytensor.graph.Apply(self, [pt.as_tensor_variable(value) for value in inputs], [output])

    def perform(self, node: Any, inputs: Sequence[NDArray], outputs: Sequence[list]) -> None:
        given = np.zeros(self.kernel.function.input_size)
        given[: len(inputs[0])] = inputs[0]
        outputs[0][0] = self.kernel.function(given)[self.start : self.stop]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True], [False], [False]]

    def gradient(self, given: Any, output_bar: Any) -> Any:
        raise NotImplementedError("The likelihood has no second derivative.")

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        disconnected = pytensor.gradient.DisconnectedType()
        return [self.gradient(inputs[0], cotangents[0]), disconnected(), disconnected()]

    if not hasattr(pytensor.graph.Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@intrinsic
def _call_from_numba(_: Any, function: Any, table: Any, given: Any, out: Any) -> tuple[Any, Callable]:
    """Call a ``VectorFunction`` by its addresses, in the code that PyTensor has numba compile."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [context.make_array(given)(context, builder, array).data for array in arguments[2:]]
        function_type = ir.FunctionType(ir.VoidType(), [arguments[1].type, *(pointer.type for pointer in pointers)])
        builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), [arguments[1], *pointers])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, given, out), build


@register_funcify_and_cache_key(KernelOp)
def _numba_kernel_op(op: KernelOp, **_: Any) -> tuple[Callable, str]:
    @numba_njit
    def call_kernel(given: NDArray, addresses: NDArray, wanted: NDArray) -> NDArray:
        function, table, input_size, output_size = addresses[0], addresses[1], addresses[2], addresses[3]
        padded, out = np.zeros(input_size), np.empty(output_size)
        for i in range(min(given.size, input_size)):
            padded[i] = given[i]
        _call_from_numba(function, table, padded, out)
        return out[wanted[0] : wanted[1]]

    return call_kernel, cache_key(_numba_kernel_op)


class SolverOp(KernelOp):
    """The unknowns -> the expected value of each observed row, or NaN if the model cannot be solved.

    The kernels are ``Assembly.weighted_means``, without its gradient and with it.
    """

    def __init__(self, forward: Kernel, adjoint: Kernel, row_count: int) -> None:
        first_mean = 1 + forward.function.input_size
        super().__init__(forward, first_mean, first_mean + row_count)
        self.adjoint = KernelOp(adjoint, 1, first_mean - row_count)

    def gradient(self, given: Any, output_bar: Any) -> Any:
        return self.adjoint(pt.concatenate([given, output_bar]))


class LogLikelihoodOp(KernelOp):
    """The unknowns -> a log-likelihood, as a vector of one."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel, 0, 1)
        self.slopes = KernelOp(kernel, 1, 1 + kernel.function.input_size)

    def gradient(self, given: Any, output_bar: Any) -> Any:
        return output_bar[0] * self.slopes(given)


class RowDensityOp(KernelOp):
    """(The means, the noise's settings, the prepared values) -> each row's log-density. See ``PathTerm``."""

    def __init__(self, kernel: Kernel, row_count: int) -> None:
        super().__init__(kernel, 0, row_count)
        self.slopes = KernelOp(kernel, row_count, kernel.function.output_size)

    def gradient(self, given: Any, output_bar: Any) -> Any:
        function = self.kernel.function
        by_values = np.zeros(function.input_size - function.output_size)  # PreparedOp refuses to pass these on
        return pt.concatenate([self.slopes(pt.concatenate([given, output_bar])), by_values])


class PreparedOp(pytensor.graph.Op):
    """Observed values -> ``PathTerm.prepared``. For the data themselves, PyTensor works this out once."""

    itypes, otypes = (pt.dvector,), (pt.dvector,)

    def __init__(self, term: PathTerm) -> None:
        self.term = term

    def perform(self, node: Any, inputs: Sequence[NDArray], outputs: Sequence[list]) -> None:
        outputs[0][0] = self.term.prepared(inputs[0])
