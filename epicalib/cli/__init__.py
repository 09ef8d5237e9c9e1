"""The command line: a thin layer on the public API. Each command imports only what it needs."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

import epicalib
from epicalib.cli import (
    analyze_command,
    catalogue,
    control_command,
    convert_command,
    forecast_commands,
    init_command,
    likelihood_command,
    nowcast_command,
    reproduce_command,
    scenarios_command,
    simulate_command,
    study_commands,
)
from epicalib.cli.flags import reword_error
from epicalib.cli.streams import guarded_streams
from simulators.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    study_commands.run,
    init_command.init,
    study_commands.check,
    study_commands.rates,
    likelihood_command.likelihood,
    nowcast_command.nowcast,
    forecast_commands.forecast,
    forecast_commands.backtest,
    forecast_commands.compare,
    study_commands.report,
    simulate_command.simulate,
    analyze_command.analyze,
    control_command.control,
    scenarios_command.scenarios,
    reproduce_command.reproduce,
    convert_command.convert,
    catalogue.models,
    catalogue.examples,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"epicalib {epicalib.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """From health records to a calibrated model, an optimal plan and a report.

    Try: epicalib run porto_alegre -o results

    Exit status: 0 fine; 2 bad input, or output that cannot be written; 3 results were written, but did not converge.
    """


def _tune_own_process() -> None:
    # Spare it the collector's passes over the libraries, and its last one.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if "OMP_NUM_THREADS" not in os.environ:  # our matrices are small, and OpenBLAS's idle threads spin
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        _tune_own_process()
    with guarded_streams():
        try:
            app(arguments, prog_name="epicalib")
        except InputError as error:
            typed = sys.argv[1:] if arguments is None else arguments
            print(f"Error: {reword_error(error, typed)}", file=sys.stderr)
            sys.exit(2)
