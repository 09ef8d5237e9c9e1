"""What the sampler draws from: a study's posterior, as nutpie wants it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import log_expit

from estimation.inference.density import kernel
from estimation.inference.density.objective import Scale
from estimation.inference.libraries import nutpie
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.coordinates import Steps
from estimation.inference.unknowns import Unknown
from estimation.parameters.prior_densities import prior_row
from estimation.parameters.priors import Prior
from simulators.kernels.runtime.cache import c_function


class Target(Protocol):
    """``compiled`` is nutpie's model, and ``steps`` says where walks with an unknown sd are among its values.

    ``computed`` names the variables that an extension works out from the others.
    """

    compiled: Any
    steps: list[Steps]
    computed: list[str]

    def unbounded(self, thetas: NDArray) -> NDArray:
        """Return its unbounded values for each row of the likelihood's unknowns, with each step sd at its median."""

    def starts(self, thetas: NDArray) -> NDArray:
        """Return the same as points to start from. They may be jittered, so take no differences of them."""

    def variables(self, posterior: xr.Dataset) -> dict[str, NDArray]:
        """Return each variable as [chain, draw], with a third axis for a walk's knots."""

    @property
    def solver_failures(self) -> int | None:
        """How often so far the ODE could not be solved."""


class CompiledTarget:
    """The density of the study's ``pymc.Model``, from a table that one ready-made kernel reads."""

    def __init__(self, likelihood: Likelihood, pooled: Sequence[int] = ()) -> None:
        self.unknowns = unknowns = likelihood.unknowns
        walks = [block for block in unknowns.walks.values() if isinstance(block.walk.step_sd, Prior)]
        sds = [Unknown(block.sd_name, sd, "") for block in walks if isinstance(sd := block.walk.step_sd, Prior)]
        self.items, self.sds = [*unknowns.items, *sds], [block.walk.penalty_sd for block in walks]
        self.scale, self.entries = Scale(self.items), entries_of(self.items)
        entries, of_the_model = (
            self.entries,
            np.arange(len(self.items)) < min(unknowns.noise.values(), default=len(unknowns)),
        )
        entries[list(pooled), kernel.SD_ENTRY] = kernel.POOLED
        self.shares = (
            self.scale.boxed & (self.scale.lower == 0) & of_the_model & (entries[:, kernel.SD_ENTRY] != kernel.POOLED)
        )
        entries[self.shares, kernel.MAP] = kernel.SHARE
        self.steps: list[Steps] = []
        self.computed: list[str] = []
        for block in unknowns.walks.values():
            steps = slice(block.entries.start + 1, block.entries.stop)
            entries[steps, kernel.MAP], entries[steps, kernel.SD] = kernel.STEP, block.walk.penalty_sd
            if isinstance(prior := block.walk.step_sd, Prior):
                entries[steps, kernel.SD_ENTRY] = sd_entry = len(unknowns) + len(self.steps)
                self.steps.append(Steps(steps, sd_entry, prior.support, block.walk.penalty_sd))
        addresses = [likelihood.function.address, likelihood.packed.address, len(unknowns), likelihood.output_size]
        self.table = np.array([*addresses, entries.ctypes.data, 0], dtype=np.int64)
        functions = c_function(kernel.log_density, kernel.LOG_DENSITY), c_function(kernel.expand, kernel.EXPAND)
        self.compiled = nutpie_model(len(entries), self.table, functions, (likelihood, entries))

    def unbounded(self, thetas: NDArray) -> NDArray:
        x = self.scale.unbounded(np.hstack([thetas, np.tile(self.sds, (len(thetas), 1))]))
        log_powers = kernel.SHARPNESS * log_expit(x[:, self.shares])
        x[:, self.shares] = (log_powers - np.log(-np.expm1(log_powers))) / kernel.SHARPNESS
        for block in self.unknowns.walks.values():
            x[:, block.entries.start + 1 : block.entries.stop] = np.diff(np.log(thetas[:, block.entries]))
        return x

    starts = unbounded

    def variables(self, posterior: xr.Dataset) -> dict[str, NDArray]:
        values, found = posterior["values"].to_numpy(), {}
        walks = {block.entries.start: (name, block.entries) for name, block in self.unknowns.walks.items()}
        for i, item in enumerate(self.items):
            if item.prior:
                name, entries = walks.get(i, (item.name, i))
                found[name] = values[..., entries].copy()
        return found

    @property
    def solver_failures(self) -> int:
        return int(self.table[kernel.FAILURES])


def entries_of(items: Sequence[Unknown]) -> NDArray:
    scale = Scale(items)
    maps = np.where(scale.open, kernel.OPEN, np.where(scale.boxed, kernel.BOXED, kernel.ONE_SIDED))
    own = np.column_stack(np.broadcast_arrays(maps, scale.offset, scale.unit, -1, 0))
    return np.hstack([own, [prior_row(item.prior) for item in items]])


def nutpie_model(size: int, table: NDArray, functions: tuple[Any, Any], owners: Any) -> Any:
    """``functions`` are the log density and the map to natural values. ``table`` holds the ``owners``' addresses."""
    model = nutpie.compile_pymc.CompiledPyMCModel
    given = {
        "compiled_logp_func": functions[0],
        "compiled_expand_func": functions[1],
        "shared_data": {"what the table points to": owners},
        "user_data": table,
        "n_expanded": size,
        "shape_info": (["values"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"values": (size,)},
        "_coords": {},
    }
    return model(**{field.name: given.get(field.name) for field in fields(model) if field.init})
