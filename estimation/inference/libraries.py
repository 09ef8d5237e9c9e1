"""nutpie and ArviZ, imported quietly, with the differences between their two generations in one place.

Python 3.11 resolves to PyMC 5 and ArviZ 0.23, and later Pythons to PyMC 6 and ArviZ 1.
"""

from __future__ import annotations

import inspect
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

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


with quietly():
    try:
        import arviz as az
    except OSError:  # 0.23 writes a stamp once a day, and fails if another process does so at that moment
        import arviz as az
    import nutpie
    from nutpie.sample import in_notebook

__all__ = [
    "LOW_RANK",
    "DrawCounter",
    "az",
    "can_show_a_bar",
    "group",
    "inference_data",
    "leave_one_out",
    "nutpie",
    "quietly",
]

LOW_RANK: dict[str, Any] = (
    {"adaptation": "low_rank"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"low_rank_modified_mass_matrix": True}
)
_OLDER_ARVIZ = az.__version__.startswith("0.")
_NEARLY_FLAT = 0.01
_HAS_PROGRESS_CALLBACK = "progress_callback" in inspect.signature(nutpie.sample).parameters
_COUNT_EVERY_MILLISECONDS = 500


def can_show_a_bar() -> bool:
    """Anywhere but on a terminal or in a notebook, nutpie's progress bar shows nothing."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return on_terminal or in_notebook()


class DrawCounter:
    """``finished`` is how many draws all chains have made so far, tuning included. A thread of nutpie's sets it."""

    def __init__(self) -> None:
        self.finished = 0

    def sample(self, compiled: Any, **settings: Any) -> Any:
        """Call ``nutpie.sample``, and count its draws."""
        if _HAS_PROGRESS_CALLBACK:
            return nutpie.sample(
                compiled, progress_callback=self._from_chains, progress_rate=_COUNT_EVERY_MILLISECONDS, **settings
            )
        return nutpie.sample(_ReportingModel(compiled, self._from_text), **settings)

    def _from_chains(self, chains: list[Any]) -> None:
        self.finished = sum(chain.finished_draws for chain in chains)

    def _from_text(self, text: str) -> None:
        self.finished = int(text)


class _ReportingModel:
    """A compiled model for nutpie 0.16.8, whose only callback is the one that fills in a notebook's progress table."""

    def __init__(self, compiled: Any, callback: Callable[[str], None]) -> None:
        self._compiled, self._callback = compiled, callback

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compiled, name)

    def _make_sampler(self, settings: Any, init_mean: NDArray, cores: int, _bar: Any, *others: Any) -> Any:
        reporter = nutpie._lib.ProgressType.template_callback(
            _COUNT_EVERY_MILLISECONDS, "{{ total_finished_draws }}", cores, self._callback
        )
        return self._compiled._make_sampler(settings, init_mean, cores, reporter, *others)


def group(trace: Any, name: str) -> xr.Dataset:
    """Return one group of an ``InferenceData`` or a ``DataTree``."""
    return trace[name].to_dataset() if isinstance(trace, xr.DataTree) else trace[name]


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """Return what the installed ArviZ works on."""
    return az.InferenceData(**groups) if _OLDER_ARVIZ else xr.DataTree.from_dict(groups)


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


def _smoothed(terms: NDArray) -> tuple[NDArray, NDArray]:
    dimensions, coordinates = ("chain", "draw", "point"), {"chain": [0], "draw": np.arange(len(terms))}
    groups = {
        name: xr.Dataset({"y": (dimensions, terms[np.newaxis])}, coordinates)
        for name in ("posterior", "log_likelihood")
    }
    scale = {"scale": "log"} if _OLDER_ARVIZ else {}  # else the user's settings choose it
    with quietly():
        found = az.loo(inference_data(groups), pointwise=True, reff=1.0, **scale)
    return np.asarray(found.loo_i if _OLDER_ARVIZ else found.elpd_i), np.asarray(found.pareto_k)
