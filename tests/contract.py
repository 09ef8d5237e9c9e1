"""The public names, arguments, flags and JSON keys, a line each. Run this file to add new ones to those released."""

import contextlib
import dataclasses
import inspect
import io
import json
import tarfile
import tempfile
from pathlib import Path

import typer

import estimation
import simulators
from epicalib.cli import app, main

RELEASED = Path(__file__).parent / "released"
CONTRACT = RELEASED / "contract.txt"
COMMANDS = (
    "run fit/study.toml -o again",
    "run fit/study.toml -o mle --method mle",
    "init fit/data/in_bed.csv --model sir --population 763 -o draft.toml",
    "check fit/study.toml",
    "rates heart_failure",
    "forecast fit --horizon 2",
    "backtest boarding_school --horizon 2 --origins 1 --method mle --seed 1",
    "compare fit again",
    "report fit",
    "simulate sir --method ssa --runs 20 --until 50 --seed 1 -o paths.csv",
    "analyze sir",
    "control sir --strategies",
    "control --from fit --strategies --draws 200",
    "reproduce cvd_seicrd",
    "models",
    "examples",
)


def unpack(name, folder):
    with tarfile.open(RELEASED / name) as archive:
        archive.extractall(folder, filter="data")


def arguments(name, function):
    """A caller relies on each argument's name, its position if it has one, and that it may be left out."""
    for i, own in enumerate(inspect.signature(function).parameters.values()):
        if own.name != "self" and not own.name.startswith("_"):
            yield f"{name}({own.name}{f' at {i}' * (own.kind == own.POSITIONAL_OR_KEYWORD)})"
            yield from [f"{name}({own.name} optional)"] * (own.default is not own.empty)


def python_names():
    for package in (simulators, estimation):
        for name in package.__all__:
            own, name = getattr(package, name), f"{package.__name__}.{name}"
            yield name
            if not inspect.isclass(own):
                yield from arguments(name, own)
                continue
            fields = dataclasses.fields(own) if dataclasses.is_dataclass(own) else ()
            yield from (f"{name}.{field.name}" for field in fields if not field.name.startswith("_"))
            yield from arguments(name, own.__init__)
            for member, value in inspect.getmembers(own):
                if not member.startswith("_") and not hasattr(ValueError, member):
                    yield f"{name}.{member}"
                    yield from arguments(f"{name}.{member}", value) if callable(value) else ()


def flags():
    top = typer.main.get_command(app)
    for name, command in {"": top, **top.commands}.items():
        yield from (" ".join(f"epicalib {name} {flag}".split()) for own in command.params for flag in own.opts)


def keys_of(value, path):
    if isinstance(value, list):
        yield from (key for own in value for key in keys_of(own, f"{path}[]"))
    elif isinstance(value, dict):
        for key, own in value.items():
            yield f"{path}.{key}"
            yield from keys_of(own, f"{path}.{key}")


def json_keys(folder):
    unpack("results_format_1_full.tar.xz", folder)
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
