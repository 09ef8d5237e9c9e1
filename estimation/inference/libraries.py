"""nutpie and ArviZ, imported quietly and only when used, and what we need of them.

The differences between ArviZ 0, which PyMC 5 uses, and ArviZ 1 are all here.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import logging
import os
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import logsumexp


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the libraries' own warnings, which speak of their internals. Our diagnostics speak to the user."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


_IMPORTING = threading.RLock()


class _OnFirstUse:
    """Stands for a library that takes a second to import, and that many fits do without."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._module, attribute)

    @functools.cached_property
    def _module(self) -> Any:
        with quietly(), _stacks_without_source():
            # ArviZ 0.23 writes a stamp once a day, and fails if another process does so at that moment.
            with suppress(OSError):
                return importlib.import_module(self._name)
            return importlib.import_module(self._name)


@contextmanager
def _stacks_without_source() -> Iterator[None]:
    """ArviZ's loader asks ``inspect`` who called it, which then searches all modules for each frame, for a second."""

    def stack(context: int = 1) -> list[inspect.FrameInfo]:
        return [
            inspect.FrameInfo(frame, frame.f_code.co_filename, line, frame.f_code.co_name, None, None)
            for frame, line in traceback.walk_stack(sys._getframe(1))
        ]

    with _IMPORTING:
        usual, inspect.stack = inspect.stack, stack
        try:
            yield
        finally:
            inspect.stack = usual


if TYPE_CHECKING:
    import arviz as az
    import nutpie
else:
    az, nutpie = _OnFirstUse("arviz"), _OnFirstUse("nutpie")

__all__ = ["az", "can_show_a_bar", "group", "inference_data", "leave_one_out", "nutpie", "pareto_smoothed", "quietly"]

_NEARLY_FLAT = 0.01


def can_show_a_bar() -> bool:
    """Anywhere but on a terminal or in a notebook, nutpie's progress bar shows nothing."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return on_terminal or hasattr(shell, "kernel")


@functools.cache
def _has_arviz_0() -> bool:
    return metadata.version("arviz").startswith("0.")


def group(trace: Any, name: str) -> xr.Dataset:
    """Return one group of a ``DataTree``, or of ArviZ 0's ``InferenceData``."""
    if isinstance(trace, xr.DataTree):
        return trace[name].to_dataset()
    return trace[name]


def variable_name(text: str) -> str:
    """Return a user's name for something, as netCDF and PyMC allow it."""
    return re.sub(r"[/\0]|^:+|:+$", "_", text).strip(" .") or "_"


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Return what the installed ArviZ works on."""
    groups = {name: _with_dates_in_microseconds(dataset) for name, dataset in groups.items()}
    if _has_arviz_0():
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _with_dates_in_microseconds(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF gives nanoseconds, which PyMC takes for other dates than its model's, and so draws from the priors."""
    dates = {dim: labels.to_numpy() for dim, labels in dataset.coords.items() if labels.dtype.kind == "M"}
    return dataset.assign_coords({dim: labels.astype("datetime64[us]") for dim, labels in dates.items()})


def leave_one_out(terms: NDArray) -> tuple[NDArray, NDArray]:
    """Return each point's PSIS-LOO score and Pareto k, from log-likelihoods of [draw, point].

    A point that all draws predict alike, such as a zero before an outbreak, has no tail to smooth and needs none.
    ArviZ gives it a NaN or raises. Any other point that it fails on keeps its plain score, with an infinite k.
    """
    varies = np.ptp(terms, axis=0) > _NEARLY_FLAT
    scores, shapes = np.log(len(terms)) - logsumexp(-terms, axis=0), np.where(varies, np.inf, 0.0)
    if varies.any():
        with suppress(ValueError):
            smoothed = np.array(_smoothed(terms[:, varies]))
            sound = np.isfinite(smoothed).all(axis=0)
            points = np.flatnonzero(varies)[sound]
            scores[points], shapes[points] = smoothed[:, sound]
    return scores, shapes


def most_pareto_k(draws: int) -> float:
    """Return the largest Pareto k that so many ``draws`` can cope with, by ArviZ's rule. From 2,155 on, it is 0.7."""
    return min(1 - 1 / float(np.log10(max(draws, 2))), 0.7)


def pareto_smoothed(log_weights: NDArray) -> NDArray:
    """Return finite ``log_weights``, up to a constant, with the largest put at the quantiles of a fitted tail."""
    with quietly():
        if _has_arviz_0():
            return az.psislw(log_weights)[0]
        # ArviZ 1 takes log-likelihoods, which are minus the log-weights of leave-one-out.
        return az.AzStatsDaAccessor(xr.DataArray(-log_weights, dims="draw")).psislw(dim="draw")[0].to_numpy()


def _smoothed(terms: NDArray) -> tuple[NDArray, NDArray]:
    dimensions, coordinates = ("chain", "draw", "point"), {"chain": [0], "draw": np.arange(len(terms))}
    groups = {
        name: xr.Dataset({"y": (dimensions, terms[np.newaxis])}, coordinates)
        for name in ("posterior", "log_likelihood")
    }
    with quietly():
        if _has_arviz_0():
            result = az.loo(inference_data(groups), pointwise=True, reff=1.0, scale="log")  # whatever the user has set
            return np.asarray(result.loo_i), np.asarray(result.pareto_k)
        result = az.loo(inference_data(groups), pointwise=True, reff=1.0)
    return np.asarray(result.elpd_i), np.asarray(result.pareto_k)
