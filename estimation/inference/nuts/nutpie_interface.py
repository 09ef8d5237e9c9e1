"""All that we use of nutpie beyond its public functions.

Through its C interface, chains call a compiled density with no Python between them, and so run on all cores. That
interface is private, and a call that mistook it would crash. So it is used only in the series of releases against
which it was tested. Any other gets the public ``from_pyfunc``, which gives the same draws more slowly.
"""

from __future__ import annotations

import dataclasses
import inspect
import math
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.libraries import nutpie
from simulators.compiler.types import INTEGER, REALS, Signature
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import Call

DRAWS = "z"  # the one variable of a trace

_TESTED_SERIES = "0.16."
_NEEDED_FIELDS = {"compiled_logp_func", "compiled_expand_func", "initial_point_func", "user_data", "shape_info"}
_EXPAND = Signature(INTEGER, (INTEGER, INTEGER, REALS, REALS, INTEGER))
_COUNT_EVERY_MILLISECONDS = 500


def has_c_interface() -> bool:
    model = getattr(getattr(nutpie, "compile_pymc", None), "CompiledPyMCModel", None)
    if not (nutpie.__version__.startswith(_TESTED_SERIES) and dataclasses.is_dataclass(model)):
        return False
    return {field.name for field in dataclasses.fields(model)} >= _NEEDED_FIELDS


def adaptation_settings(adaptation: str) -> dict[str, Any]:
    """Return the arguments of ``nutpie.sample`` for a mass matrix that is ``"diag"`` or ``"low_rank"``."""
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": adaptation}
    return {"low_rank_modified_mass_matrix": adaptation == "low_rank"}  # as in nutpie 0.16.5


def nutpie_model(density: CompiledDensity, starts: NDArray) -> Any:
    """Return what ``nutpie.sample`` takes. Each chain begins at one of the rows of ``starts``."""

    def start(seed: int) -> NDArray:
        return starts[seed % len(starts)].copy()

    return _through_c(density, start) if has_c_interface() else _through_python(density, start)


def compile_pymc(model: Any) -> CompiledDensity:
    """Return a ``pymc.Model``'s log-density, as a function of its ``value_vars`` in one vector."""
    if has_c_interface():
        compiled = nutpie.compile_pymc_model(model, var_names=[])
        call = Call(compiled.compiled_logp_func.address, compiled.user_data.ctypes.data)
        return CompiledDensity(compiled.n_dim, call, compiled)
    function, lock = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA"), threading.Lock()
    function.set_extra_values({})

    def log_density(x: NDArray) -> tuple[float, NDArray]:
        with lock:  # a PyTensor function has one set of buffers
            try:
                value, gradient = function(x)
                return float(value), gradient.copy()
            except Exception:  # from the user's own terms. If it escaped, C would take stale numbers for the result
                return -math.inf, np.zeros(len(x))

    return CompiledDensity.calling(sum(np.size(value) for value in model.initial_point(0).values()), log_density)


def _through_python(density: CompiledDensity, start: Callable[[int], NDArray]) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        density.size,
        lambda: density,
        lambda *seeds: lambda z: {DRAWS: np.array(z)},
        [np.dtype(float)],
        [(density.size,)],
        [DRAWS],
        make_initial_point_fn=start,
    )


def _through_c(density: CompiledDensity, start: Callable[[int], NDArray]) -> Any:
    model, size = nutpie.compile_pymc.CompiledPyMCModel, density.size
    given = {
        "compiled_logp_func": SimpleNamespace(address=density.call.function),
        "compiled_expand_func": c_function(_copy_draw, _EXPAND),
        "initial_point_func": start,
        "shared_data": {"kept alive for its addresses": density},
        "user_data": SimpleNamespace(ctypes=SimpleNamespace(data=density.call.table)),
        "n_expanded": size,
        "shape_info": ([DRAWS], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {DRAWS: (size,)},
        "_coords": {},
    }
    return model(**{field.name: given.get(field.name) for field in dataclasses.fields(model) if field.init})


def _copy_draw(size: int, stored_size: int, z: Any, stored: Any, table: int) -> int:
    for i in range(size):
        stored[i] = z[i]
    return 0


class DrawCounter:
    """``finished`` is how many draws all chains have made so far, tuning included. A thread of nutpie's sets it."""

    def __init__(self) -> None:
        self.finished = 0

    def sample(self, model: Any, **settings: Any) -> Any:
        """Call ``nutpie.sample``, and count its draws if it has a way to."""
        if "progress_callback" in inspect.signature(nutpie.sample).parameters:
            settings |= {"progress_callback": self._from_chains, "progress_rate": _COUNT_EVERY_MILLISECONDS}
        elif has_c_interface():
            model = _ReportingModel(model, self._from_text)
        return nutpie.sample(model, **settings)

    def _from_chains(self, chains: list[Any]) -> None:
        self.finished = sum(chain.finished_draws for chain in chains)

    def _from_text(self, text: str) -> None:
        self.finished = int(text)


class _ReportingModel:
    """A compiled model for nutpie up to 0.16.8, whose only callback fills in a notebook's progress table."""

    def __init__(self, model: Any, callback: Callable[[str], None]) -> None:
        self._model, self._callback = model, callback

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def _make_sampler(self, settings: Any, init_mean: NDArray, cores: int, _bar: Any, *others: Any) -> Any:
        reporter = nutpie._lib.ProgressType.template_callback(
            _COUNT_EVERY_MILLISECONDS, "{{ total_finished_draws }}", cores, self._callback
        )
        return self._model._make_sampler(settings, init_mean, cores, reporter, *others)
