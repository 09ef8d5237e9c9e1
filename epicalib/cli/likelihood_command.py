"""The command that gives a study's log-likelihood at given values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated

import typer

import estimation
from epicalib.cli.options import Json, Region, Seed, Settings, StudyName, values_of
from epicalib.cli.output import aligned, finish

_SCHEMES = {
    "exact": "event by event",
    "guided": "event by event, guided by the data",
    "leaps": "in leaps of many events",
}


def likelihood(
    study: StudyName,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="For a stochastic study. By default the study's, or enough.")
    ] = None,
    region: Region = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Give a study's log-likelihood at the values from --set. Nothing is fitted.

    What the study estimates and is not set stands at its prior's median. If the likelihood is zero, the exit status
    is 3.

    Example: epicalib likelihood consett --set beta=3.788 --set S0=22362 --set rho=0.05785
    """
    result = estimation.log_likelihood(study, values_of(settings), particles=particles, seed=seed, region=region)
    finish(result.to_dict(), as_json, _lines(result))
    raise typer.Exit(0 if math.isfinite(result.log_likelihood) else 3)


def _lines(result: estimation.LogLikelihood) -> Iterator[str]:
    if result.values:
        yield from aligned(["Name", "Value"], [[name, f"{value:.10g}"] for name, value in result.values.items()])
        yield ""
    yield f"Log-likelihood: {_value(result)}"
    if result.filter == "particles":
        scheme = _SCHEMES.get(str(result.scheme), f"in {result.scheme}")
        yield f"By the particle filter, with {result.particles:,} particles that move {scheme}; seed {result.seed}."
    elif result.filter == "moments":
        yield "By the moment filter, which is an approximation."


def _value(result: estimation.LogLikelihood) -> str:
    if not math.isfinite(result.log_likelihood):
        if result.collapsed_at is None:
            return "−∞"
        subject = "no particle gave" if result.filter == "particles" else "the model cannot give"
        return f"−∞, as {subject} {result.collapsed_at}"
    if result.filter != "particles":
        return f"{result.log_likelihood:.6f}".replace("-", "−")
    error = f"standard error {result.se:.3f}" if math.isfinite(result.se) else "its standard error is not known"
    return f"{result.log_likelihood:.3f} ({error})".replace("-", "−")
