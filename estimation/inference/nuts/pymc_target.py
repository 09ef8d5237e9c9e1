"""A study's ``pymc.Model`` as what the sampler draws from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.objective import Mode
from estimation.inference.libraries import quietly
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.extension import Extension
from estimation.inference.nuts.nutpie_interface import compile_pymc
from estimation.inference.nuts.targets import JointPrior
from estimation.inference.pymc_model.model import assemble
from estimation.parameters.transforms import Transform
from simulators.errors import InputError, listed

with quietly():
    import pytensor
    import pytensor.tensor as pt

_JITTER = 0.1


class PymcTarget:
    """The study's ``pymc.Model``, compiled by PyTensor. ``extend`` may add to it first.

    Its values are the model's free variables in turn, as PyMC transforms them. The study's own come first.
    """

    solver_failures = None

    def __init__(self, likelihood: Likelihood, extend: Callable[[Any], None] | None = None) -> None:
        self.unknowns, prior = likelihood.unknowns, JointPrior()
        prior.add_study(self.unknowns)
        self._items = prior.items
        with _without_c():
            priors = assemble([likelihood])
            self.model, self._sources = priors.model, priors.sources
            self.extension = None if extend is None else _extend(self.model, extend)
            self.density = compile_pymc(self.model)
            self._added_starts = self._initial_values(self.extension.variables if self.extension else ())
        places = {name: place for place, name in enumerate(name for names in self._sources.values() for name in names)}
        place_of = np.array([places[item.name] for item in prior.items])
        self.hierarchies = [
            replace(hierarchy, places=place_of[hierarchy.places], sd_place=place_of[hierarchy.sd_place])
            for hierarchy in prior.hierarchies
        ]

    def reweighted(self, modes: list[Mode], transform: Transform) -> list[Mode]:
        """An extension may rule a mode out. With free variables of its own, that cannot be judged at one point."""
        if len(modes) == 1 or self.extension is None or self.extension.variables:
            return modes
        points = self.unconstrain(transform.constrain(np.array([mode.x for mode in modes])))
        extended = [replace(mode, log_density=self.density(x)[0]) for mode, x in zip(modes, points, strict=True)]
        return sorted(extended, key=lambda mode: -mode.log_density)

    def unconstrain(self, thetas: NDArray) -> NDArray:
        natural = self.unknowns.with_median_hyperparameters(thetas)
        columns = {item.name: natural[:, i] for i, item in enumerate(self._items)}
        with _without_c():
            tensors = []
            for name, sources in self._sources.items():
                variable, values = self.model[name], pt.as_tensor(np.column_stack([columns[key] for key in sources]))
                transform = self.model.rvs_to_transforms[variable]
                tensors.append(values if transform is None else transform.forward(values, *variable.owner.inputs))
            of_study = _in_python([], tensors)()
        return np.hstack([*of_study, *(np.tile(start.ravel(), (len(thetas), 1)) for start in self._added_starts)])

    def starts(self, thetas: NDArray) -> NDArray:
        # nutpie refuses a start where a slope is zero, as it is at an added prior's mode.
        x, first_added = self.unconstrain(thetas), len(self._items)
        x[:, first_added:] += np.random.default_rng(0).uniform(-_JITTER, _JITTER, x[:, first_added:].shape)
        return x

    def variables(self, draws: NDArray) -> dict[str, NDArray]:
        names = [block.name for block, _ in self.unknowns.estimated_blocks]
        names += [item.name for item in self.unknowns.hyperparameters]
        if self.extension is not None:
            names += [*self.extension.variables, *self.extension.deterministics]
        shapes = [(len(sources),) if self.model[name].ndim else () for name, sources in self._sources.items()]
        shapes += [start.shape for start in self._added_starts]
        rows = draws.reshape(-1, draws.shape[-1])
        columns = np.split(rows, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
        inputs = [column.reshape(len(rows), *shape) for column, shape in zip(columns, shapes, strict=True)]
        with _without_c():
            outputs = self.model.replace_rvs_by_values([self.model[name] for name in names])
            function = _in_python(self.model.value_vars, outputs)
            evaluated = [function(*values) for values in zip(*inputs, strict=True)]
        variables = {}
        for name, values in zip(names, zip(*evaluated, strict=True), strict=True):
            shape = draws.shape[:2] if np.ndim(values[0]) == 0 else (*draws.shape[:2], -1)
            variables[name] = np.array(values, dtype=float).reshape(shape)
        return variables

    def _initial_values(self, names: Sequence[str]) -> list[NDArray]:
        if not names:
            return []
        initial = self.model.initial_point(random_seed=0)
        return [np.asarray(initial[self.model.rvs_to_values[self.model[name]].name]) for name in names]


def _extend(model: Any, extend: Callable[[Any], None]) -> Extension:
    before = set(model.named_vars)
    with model:
        extend(model)
    if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
        cause = f"the sampler needs gradients, so it cannot draw whole numbers: {listed(discrete)}."
        raise InputError.at("extend", cause, "Use a continuous distribution, or give observed values.")

    def added(variables: Sequence[Any]) -> tuple[str, ...]:
        return tuple(variable.name for variable in variables if variable.name not in before)

    return Extension(added(model.free_RVs), added(model.deterministics), added(model.observed_RVs + model.potentials))


def _in_python(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable:
    """These graphs are small or are run once, so compiling them would take longer than it saves."""
    mode = pytensor.compile.Mode("py", "fast_compile")
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


@contextmanager
def _without_c() -> Iterator[None]:
    """Left to itself, PyTensor compiles C for small constant graphs, which is slow and needs a compiler."""
    with quietly(), pytensor.config.change_flags(cxx=""):
        yield
