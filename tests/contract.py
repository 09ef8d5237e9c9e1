"""The public names, arguments, flags and JSON keys, a line each. Run this file to add new ones to those released."""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import tarfile
import tempfile
from pathlib import Path

import typer

import epicalib
import estimation
import simulators
from epicalib.cli import app, main

RELEASED = Path(__file__).parent / "released"
CONTRACT = RELEASED / "contract.txt"
COMMANDS = (
    "run fit/study.toml -o again",
    "run fit/study.toml -o mle --method mle",
    "run boarding_school_stochastic -o chain --method mle --seed 1",
    "run fit/study.toml -o update --previous fit",
    "nowcast versions/asof.toml",
    "likelihood boarding_school",
    "init fit/data/in_bed.csv --model sir --population 763 -o draft.toml",
    "check fit/study.toml",
    "rates heart_failure",
    "rates patients/no_effects.toml",
    "forecast fit --horizon 2",
    "backtest boarding_school --horizon 2 --origins 1 --method mle --seed 1",
    "compare fit again",
    "report fit",
    "simulate sir --method ssa --runs 20 --until 50 --seed 1 -o paths.csv",
    "simulate covid_hospital --until 5 -o paths.csv",
    "analyze sir",
    "control sir --strategies",
    "control cvd_seihr --only u2 --hold 100 --after 10 --strategies",
    "control --from fit --strategies --draws 200",
    "control --from fit --review 7 --horizon 21 --draws 200",
    "scenarios stroke/cea.toml stroke/options.toml --horizon 30",
    "reproduce cvd_seicrd",
    "convert sir -o sir.xml",
    "models",
    "examples",
)


def unpack(name, folder):
    with tarfile.open(RELEASED / name) as archive:
        archive.extractall(folder, filter="data")


def arguments(name, function):
    """A caller relies on each argument's name, its position if it has one, and that it may be left out."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name} at {position})"
        else:
            yield f"{name}({parameter.name})"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name} optional)"


def members(name, cls):
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls) if not field.name.startswith("_"))
    yield from arguments(name, cls.__init__)
    for member, value in inspect.getmembers(cls):
        if member.startswith("_") or hasattr(ValueError, member):
            continue
        yield f"{name}.{member}"
        if callable(value):
            yield from arguments(f"{name}.{member}", value)


def python_names():
    for package in (simulators, estimation):
        for short_name in package.__all__:
            exported, name = getattr(package, short_name), f"{package.__name__}.{short_name}"
            yield name
            if inspect.isclass(exported):
                yield from members(name, exported)
            else:
                yield from arguments(name, exported)
            # The very same object has the same arguments and members, so one line holds them all.
            if short_name in epicalib.__all__ and getattr(epicalib, short_name) is exported:
                yield f"epicalib.{short_name}"
    if isinstance(epicalib.__version__, str):
        yield "epicalib.__version__"


def flags():
    top = typer.main.get_command(app)
    for name, command in {"": top, **top.commands}.items():
        yield from (
            " ".join(f"epicalib {name} {flag}".split()) for parameter in command.params for flag in parameter.opts
        )


def keys_of(value, path):
    if isinstance(value, list):
        yield from (key for entry in value for key in keys_of(entry, f"{path}[]"))
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield f"{path}.{key}"
            yield from keys_of(entry, f"{path}.{key}")


def json_keys(folder):
    unpack("results_format_1_full.tar.xz", folder)
    shutil.copytree(RELEASED.parent / "cases" / "revised_versions", Path(folder, "versions"))
    shutil.copytree(estimation.example_studies()["heart_failure"].parent, Path(folder, "patients"))
    shutil.copytree(RELEASED.parent / "cases" / "cost_per_qaly", Path(folder, "stroke"))
    for command in COMMANDS:
        with (
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.suppress(SystemExit),
        ):
            main([*command.split(), "--json"])
        yield from keys_of(json.loads(out.getvalue()), f"json {command.split()[0]} ")


def released():
    return set(CONTRACT.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = {*released(), *python_names(), *flags(), *json_keys(scratch)}
    CONTRACT.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
