"""A series as an observed variable of a ``pymc.Model``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.libraries import quietly
from estimation.inference.pymc_model.ops import Kernel, PreparedOp, RowDensityOp
from estimation.observations.terms import PathTerm
from estimation.parameters.priors import Prior

with quietly():
    import pymc as pm
    import pytensor.tensor as pt


@dataclass(frozen=True)
class Part:
    """A series in one region: its ``term``, and tensors of its ``means`` and its noise's estimated ``settings``."""

    term: PathTerm
    means: Any
    settings: Mapping[str, Any]


def add_observed(name: str, mean_name: str, dim: str, parts: Sequence[Part]) -> Any:
    """Add the rows of all the ``parts`` in turn as one variable, and their expected values as another."""
    keys = list(dict.fromkeys(key for part in parts for key in part.settings))
    if len(parts) == 1:
        means, settings = parts[0].means, [parts[0].settings[key] for key in keys]
    else:  # each row has the settings of its region
        means = pt.concatenate([part.means for part in parts])
        owners = np.repeat(np.arange(len(parts)), [part.term.row_count for part in parts])
        settings = [pt.stack([part.settings.get(key, np.float64(0)) for part in parts])[owners] for key in keys]
    noise = _Noise(name, [part.term for part in parts], keys)
    return pm.CustomDist(
        name,
        pm.Deterministic(mean_name, means, dims=dim),
        *settings,
        logp=noise.log_density,
        random=noise.sample,
        class_name=parts[0].term.distribution_name,
        dtype="float64",
        observed=np.concatenate([part.term.values for part in parts]).astype(float),
        dims=dim,
    )


class _Noise:
    """The distribution of the ``terms``' rows, given their means and the settings with these ``keys``."""

    def __init__(self, name: str, terms: Sequence[PathTerm], keys: Sequence[str]) -> None:
        self._terms, self._keys = terms, keys
        edges = np.cumsum([0, *(term.row_count for term in terms)]).tolist()
        self._rows = [slice(edges[i], edges[i + 1]) for i in range(len(terms))]
        self._ops = [
            RowDensityOp(Kernel(f"addresses of the noise of {name} {i}", term.row_densities), term.row_count)
            for i, term in enumerate(terms)
        ]

    def log_density(self, values: Any, means: Any, *settings: Any) -> Any:
        """Return each row's log-density. Under autocorrelated errors, that is given the rows before."""
        values = pt.specify_shape(values, self._rows[-1].stop)  # else any beyond the last row would be passed over
        parts = []
        for term, rows, op in zip(self._terms, self._rows, self._ops, strict=True):
            given = self._settings_of(term, [pt.flatten(setting)[rows.start] for setting in settings])
            numbers = pt.stack([pt.cast(given[key], "float64") for key in term.noise_keys])
            parts.append(op(pt.concatenate([means[rows], numbers, PreparedOp(term)(values[rows])])))
        return pt.concatenate(parts)

    def sample(self, means: NDArray, *settings: NDArray, rng: np.random.Generator, size: Any = None) -> NDArray:
        """Where the model could not be solved, the draws are NaN."""
        shape = np.shape(means) if size is None else tuple(size)
        means, *columns = (np.broadcast_to(array, shape).reshape(-1, shape[-1]) for array in (means, *settings))
        samples = np.full(means.shape, np.nan)
        for term, rows in zip(self._terms, self._rows, strict=True):
            solved = np.isfinite(means[:, rows]).all(axis=1)
            if solved.any():
                given = self._settings_of(term, [column[solved, rows.start, np.newaxis] for column in columns])
                samples[solved, rows] = term.sample(means[solved, rows], given, rng)
        return samples.reshape(shape)

    def _settings_of(self, term: PathTerm, estimated: Sequence[Any]) -> dict[str, Any]:
        by_key = dict(zip(self._keys, estimated, strict=True))
        settings = {key: term.settings[key] for key in term.noise_keys}
        return {key: by_key[key] if isinstance(value, Prior) else np.float64(value) for key, value in settings.items()}
