"""A study's ``pymc.Model`` as what the sampler draws from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.density.modes import same_mode
from estimation.inference.density.objective import Mode, maximize_along
from estimation.inference.libraries import quietly
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.extension import Extension
from estimation.inference.nuts.nutpie_interface import compile_pymc
from estimation.inference.nuts.targets import JointPrior
from estimation.inference.pymc_model.model import assemble
from estimation.inference.pymc_model.variables import Priors
from estimation.parameters.transforms import Transform
from simulators.errors import InputError, listed

with quietly():
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.traversal import ancestors

_JITTER = 0.1
_CANDIDATE_STARTS = 200
_DIFFERENCE_STEP = 1e-6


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
            priors, self.extension = _build(likelihood, extend)
            self.model, self._sources = priors.model, priors.sources
            self.density = compile_pymc(self.model)
            self._added_starts = self._initial_values(self.extension.variables if self.extension else ())
        places = {name: place for place, name in enumerate(name for names in self._sources.values() for name in names)}
        place_of = np.array([places[item.name] for item in prior.items])
        self.hierarchies = [
            replace(hierarchy, places=place_of[hierarchy.places], sd_place=place_of[hierarchy.sd_place])
            for hierarchy in prior.hierarchies
        ]

    def reweighted(self, modes: list[Mode], transform: Transform) -> list[Mode]:
        """An extension may move a mode or rule it out. With free variables of its own, a height cannot tell which."""
        if len(modes) == 1 or self.extension is None or self.extension.variables:
            return modes
        distinct: list[Mode] = []
        for mode in sorted((self._moved(mode, transform) for mode in modes), key=lambda mode: -mode.log_density):
            if not any(same_mode(mode, known) for known in distinct):
                distinct.append(mode)
        return distinct

    def unconstrain(self, thetas: NDArray) -> NDArray:
        natural = self.unknowns.with_median_hyperparameters(thetas)
        columns = {item.name: natural[:, i] for i, item in enumerate(self._items)}
        with _without_c():
            tensors, given = [], {}
            for name, sources in self._sources.items():
                variable = self.model[name]
                values = given[variable] = pt.as_tensor(np.column_stack([columns[key] for key in sources]))
                transform, inputs = self.model.rvs_to_transforms[variable], variable.owner.inputs
                inputs = [given.get(each, each) for each in inputs]  # a level is measured from its typical value
                tensors.append(values if transform is None else transform.forward(values, *inputs))
            of_study = _in_python([], tensors)()
        return np.hstack([*of_study, *(np.tile(start.ravel(), (len(thetas), 1)) for start in self._added_starts)])

    def starts(self, thetas: NDArray) -> NDArray:
        # nutpie refuses a start where a slope is zero, as it is at an added prior's mode.
        x, first_added = self.unconstrain(thetas), len(self._items)
        x[:, first_added:] += np.random.default_rng(0).uniform(-_JITTER, _JITTER, x[:, first_added:].shape)
        return x

    def variables(self, draws: NDArray) -> dict[str, NDArray]:
        names = [block.variable_name for block, _ in self.unknowns.estimated_blocks]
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

    def _moved(self, mode: Mode, transform: Transform) -> Mode:
        """Return the extended model's mode near one of the study's own, with the hyperparameters held still.

        Its density at the old place would not do: a narrow term is low there even if it is high close by. The search
        starts from the best of some draws, as a constraint may exclude that place altogether.
        """
        root = np.linalg.cholesky(mode.covariance(0.25))
        nudged = mode.x + np.vstack([np.zeros(len(root)), _DIFFERENCE_STEP * root.T])
        points = self.unconstrain(transform.constrain(nudged))
        centre, directions = points[0], (points[1:] - points[0]).T / _DIFFERENCE_STEP
        normals = np.random.default_rng(0).standard_normal((_CANDIDATE_STARTS, len(root)))
        start = max([centre, *(centre + normals @ directions.T)], key=lambda x: self.density(x)[0])
        best = maximize_along(self.density, start, directions, gtol=1e-3)[0]
        theta = self.unknowns.gather(self.variables(best[np.newaxis, np.newaxis]))[0]
        return replace(mode, x=transform.unconstrain(theta), log_density=self.density(best)[0])

    def _initial_values(self, names: Sequence[str]) -> list[NDArray]:
        if not names:
            return []
        initial = self.model.initial_point(random_seed=0)
        return [np.asarray(initial[self.model.rvs_to_values[self.model[name]].name]) for name in names]


def _build(
    likelihood: Likelihood, extend: Callable[[Any], None] | None, yielded: tuple[str, ...] = ()
) -> tuple[Priors, Extension | None]:
    """In the first release a series had no variable, so an extension may use its name. The series then yields it."""
    priors = assemble([likelihood], taken=yielded)
    if extend is None:
        return priors, None
    series_names = [variable.name for variable in priors.model.observed_RVs]
    try:
        return priors, replace(_extend(priors.model, extend), names_of_series=yielded)
    except ValueError as error:
        clashes = [name for name in series_names if str(error) == f"Variable name {name} already exists."]
        if not clashes:
            raise
    return _build(likelihood, extend, (*yielded, *clashes))


def _extend(model: Any, extend: Callable[[Any], None]) -> Extension:
    before = set(model.named_vars)
    with model:
        extend(model)
    if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
        cause = f"the sampler needs gradients, so it cannot draw whole numbers: {listed(discrete)}."
        raise InputError.at("extend", cause, "Use a continuous distribution, or give observed values.")

    def added(variables: Sequence[Any]) -> tuple[str, ...]:
        return tuple(variable.name for variable in variables if variable.name not in before)

    variables, deterministics = added(model.free_RVs), added(model.deterministics)
    dims = {}
    for name in (*variables, *deterministics):
        dim_names = model.named_vars_to_dims.get(name, ())
        if dim_names and None not in dim_names and len(set(dim_names)) == len(dim_names):
            dims[name] = {dim: _coordinates(model, dim) for dim in dim_names}
    behind_priors = set(ancestors([model[name] for name in variables]))
    prior_data = {data.name: np.array(data.get_value()) for data in model.data_vars if data in behind_priors}
    return Extension(variables, deterministics, added(model.observed_RVs + model.potentials), dims, prior_data)


def _coordinates(model: Any, dim: str) -> pd.Index:
    """Return a dimension's labels, as netCDF can hold them."""
    if model.coords[dim] is None:
        return pd.RangeIndex(int(_in_python([], [model.dim_lengths[dim]])()[0]))
    labels = pd.Index(model.coords[dim], tupleize_cols=False)
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biufM":
        return labels
    return pd.Index(map(str, labels), dtype=object)


def _in_python(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable:
    """These graphs are small or are run once, so compiling them would take longer than it saves."""
    mode = pytensor.compile.Mode("py", "fast_compile")
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


@contextmanager
def _without_c() -> Iterator[None]:
    """Left to itself, PyTensor compiles C for small constant graphs, which is slow and needs a compiler."""
    with quietly(), pytensor.config.change_flags(cxx=""):
        yield
