"""A study as a PyMC model: its priors, and the compiled likelihood as one Op with an exact gradient."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.libraries import nutpie, quietly
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.coordinates import Steps
from estimation.inference.unknowns import WalkBlock
from estimation.parameters.priors import Prior
from estimation.study.study_file import StudySource
from simulators.errors import InputError, listed
from simulators.kernels.runtime.cache_key import cache_key
from simulators.kernels.runtime.pointers import call_with_table

with quietly():
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key


class LikelihoodOp(pytensor.graph.Op):
    """(The unknowns, the kernel's addresses) -> (the log-likelihood, its gradient).

    As an input, the addresses stay out of the compiled code, so PyTensor can cache it from one run to the next.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def make_node(self, theta: Any, addresses: Any) -> Any:
        outputs = [pt.dscalar(), pt.dvector(shape=(len(self.likelihood.unknowns),))]
        return pytensor.graph.Apply(self, [theta, addresses], outputs)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [False, False]]

    def perform(self, node: Any, inputs: Sequence[NDArray], outputs: Sequence[list]) -> None:
        found = self.likelihood(inputs[0])
        outputs[0][0], outputs[1][0] = np.array(found.value), found.gradient

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        disconnected = pytensor.gradient.DisconnectedType()
        if not isinstance(cotangents[1].type, type(disconnected)):
            raise NotImplementedError("The likelihood has no second derivative.")
        return [cotangents[0] * outputs[1], disconnected()]

    if not hasattr(pytensor.graph.Op, "pullback"):
        L_op = pullback


@register_funcify_and_cache_key(LikelihoodOp)
def _numba_likelihood(op: LikelihoodOp, **_: Any) -> tuple[Callable, str]:
    @numba_njit
    def likelihood(theta: NDArray, addresses: NDArray) -> tuple[NDArray, NDArray]:
        out = np.empty(addresses[2])
        call_with_table(addresses[0], addresses[1], np.ascontiguousarray(theta), out)
        return np.array(out[0]), out[1 : theta.size + 1]

    return likelihood, cache_key(_numba_likelihood)


def build_pymc_model(study: Likelihood | StudySource) -> Any:
    """Return the study's ``pymc.Model``, for this process alone. A walk is a vector under its parameter's name.

    Returns
    -------
    pymc.Model
        The priors, and one potential for all the data. So it has no observed variable to draw predictions from.
    """
    likelihood = Likelihood.of(study)
    unknowns = likelihood.unknowns
    addresses = np.array([likelihood.function.address, likelihood.packed.address, likelihood.output_size], np.int64)
    with pm.Model(check_bounds=False) as model:
        scalars = [_random(name, prior) for name, prior in unknowns.study.priors.items()]
        walks = [_walk(name, block) for name, block in unknowns.walks.items()]
        noise = [_random(unknowns.items[i].name, unknowns.items[i].prior) for i in unknowns.noise.values()]
        pieces = [*([pt.stack(scalars)] if scalars else []), *walks, *([pt.stack(noise)] if noise else [])]
        found = LikelihoodOp(likelihood)(pt.concatenate(pieces), pytensor.shared(addresses, name="the addresses"))
        pm.Potential("the data", found[0])
    return model


class PymcTarget:
    """The study's ``pymc.Model``, compiled by PyTensor. ``extend`` may add to it first."""

    solver_failures = None

    def __init__(self, likelihood: Likelihood, extend: Callable[[Any], None] | None = None) -> None:
        self.unknowns = unknowns = likelihood.unknowns
        with _without_c():
            self.model = model = build_pymc_model(likelihood)
            own = set(model.named_vars)
            if extend:
                with model:
                    extend(model)
            self.computed = [variable.name for variable in model.deterministics if variable.name not in own]
            self.added = [variable.name for variable in model.free_RVs if variable.name not in own] + self.computed
            if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
                cause = f"the sampler needs gradients, so it cannot draw whole numbers: {listed(discrete)}."
                raise InputError.at("extend", cause, "Use a continuous distribution, or give observed values.")
            self.compiled = nutpie.compile_pymc_model(model)
            self.initial = model.initial_point(random_seed=0) if self.added else {}
        sizes = {
            own.name: self._added_start(own).size if own.name in self.added else math.prod(own.type.shape)
            for own in model.free_RVs
        }
        self._is_added = np.repeat([name in self.added for name in sizes], list(sizes.values()))
        ends, self.steps = dict(zip(sizes, itertools.accumulate(sizes.values()), strict=True)), []
        for name, block in unknowns.walks.items():
            if isinstance(prior := block.walk.step_sd, Prior):
                entries = slice(ends[f"{name} steps"] - sizes[f"{name} steps"], ends[f"{name} steps"])
                self.steps.append(Steps(entries, ends[block.sd_name] - 1, prior.support, block.walk.penalty_sd))

    def _added_start(self, variable: Any) -> NDArray:
        return np.ravel(self.initial[self.model.rvs_to_values[variable].name])

    def unbounded(self, thetas: NDArray) -> NDArray:
        values = dict(zip(self.unknowns.names, thetas.T, strict=True))
        for name, block in self.unknowns.walks.items():
            knots = thetas[:, block.entries]
            values[block.sd_name] = np.full(len(thetas), block.walk.penalty_sd)
            values |= {f"{name} first": knots[:, 0], f"{name} steps": np.diff(np.log(knots))}
        columns = []
        with _without_c():
            for variable in self.model.free_RVs:
                if variable.name in self.added:
                    columns.append(pt.as_tensor(np.tile(self._added_start(variable), (len(thetas), 1))))
                    continue
                value, transform = pt.as_tensor(values[variable.name]), self.model.rvs_to_transforms[variable]
                columns.append(value if transform is None else transform.forward(value, *variable.owner.inputs))
            return np.column_stack(pytensor.function([], columns, mode=pytensor.compile.Mode("py", None))())

    def starts(self, thetas: NDArray) -> NDArray:
        # nutpie refuses a start where a slope is zero, as it is at an added prior's mode.
        x = self.unbounded(thetas)
        return x + self._is_added * np.random.default_rng(0).uniform(-0.1, 0.1, x.shape)

    def variables(self, posterior: xr.Dataset) -> dict[str, NDArray]:
        unknowns = self.unknowns
        names = [*unknowns.study.priors, *unknowns.walks, *(unknowns.names[i] for i in unknowns.noise.values())]
        names += [block.sd_name for block in unknowns.walks.values() if isinstance(block.walk.step_sd, Prior)]
        found = {name: posterior[name].to_numpy() for name in (*names, *self.added)}
        return {name: own.reshape(*own.shape[:2], -1) if own.ndim > 3 else own for name, own in found.items()}


@contextmanager
def _without_c() -> Iterator[None]:
    """Left to itself, PyTensor compiles C for small constant graphs, which is slow and needs a compiler."""
    with quietly(), pytensor.config.change_flags(cxx=""):
        yield


def _random(name: str, prior: Prior | None) -> Any:
    assert prior is not None
    return getattr(pm, prior.name)(name, **{key: np.float64(value) for key, value in prior.arguments.items()})


def _walk(name: str, block: WalkBlock) -> Any:
    walk = block.walk
    sd = _random(block.sd_name, walk.step_sd) if isinstance(walk.step_sd, Prior) else np.float64(walk.step_sd)
    first = _random(f"{name} first", walk.first)
    steps = pm.Normal(f"{name} steps", 0.0, sd, shape=len(block.times) - 1)
    return pm.Deterministic(name, first * pt.exp((np.tri(len(block.times), len(block.times) - 1, -1) * steps).sum(1)))
