"""The library speaks of arguments, and the command line turns them into its flags."""

import ast
import inspect
import re
from pathlib import Path

import pytest
import typer

import estimation
import simulators
from epicalib.cli import app
from epicalib.cli.flags import COMMANDS, FLAGS, command_line_words, reword, reword_error, reword_result
from simulators.errors import InputError

ROOT = Path(__file__).parents[2]
LIBRARY = sorted(path for package in ("simulators", "estimation") for path in (ROOT / package).rglob("*.*"))
FLAGS_OF = {
    name: {flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")}
    for name, command in typer.main.get_command(app).commands.items()
}
ALL_FLAGS = set().union(*FLAGS_OF.values())
# No command can reach a message that names one of these.
PYTHON_ONLY = {"build_pymc_model", "extend", "fresh", "load_results", "stochastic"}


def public_functions():
    functions = {}
    for package in (simulators, estimation):
        for name in package.__all__:
            exported = getattr(package, name)
            if inspect.isfunction(exported):
                functions[name] = exported
            for method_name, method in inspect.getmembers(exported, inspect.isfunction):
                functions[f"{name}.{method_name}"] = method
    return functions


def public_arguments():
    return {name for function in public_functions().values() for name in inspect.signature(function).parameters}


def texts_in(node):
    """Yield every string but the docstrings. Each field of an f-string becomes 0."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "0" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def test_the_library_holds_no_flag():
    offences = []
    for path in LIBRARY:
        if path.suffix not in (".py", ".html"):
            continue
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
            flags = re.findall(r"(?<![\w-])(?:--[a-z{][\w-]*|-o\b)", line)
            if path.suffix == ".html":  # CSS names its variables in the same way
                flags = [flag for flag in flags if flag in ALL_FLAGS]
            offences += [f"{path.relative_to(ROOT)}:{number}: {flag}" for flag in flags]
    assert not offences


def test_what_messages_put_in_backticks_is_public_and_has_a_translation():
    marked = set()
    for path in LIBRARY:
        if path.suffix == ".py":
            for text in texts_in(ast.parse(path.read_text(encoding="utf-8"))):
                marked.update(re.findall(r"`([A-Za-z][\w.]*(?:[=(][^`]*)?)`", text))
    names = {code: re.match(r"[\w.]+", code)[0] for code in marked}
    assert names
    assert not set(names.values()) - public_arguments() - public_functions().keys()
    assert not [code for code, name in names.items() if name not in PYTHON_ONLY and command_line_words(code) is None]


def test_the_tables_join_real_arguments_and_functions_to_real_flags_and_commands():
    assert FLAGS.keys() <= public_arguments()
    assert set(FLAGS.values()) <= ALL_FLAGS
    assert COMMANDS.keys() <= public_functions().keys()
    for command, *flags in map(str.split, COMMANDS.values()):
        assert set(flags) <= FLAGS_OF[command]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "Give `runs` to see the fit's spread, or `max_events`.",
            "Give --runs to see the fit's spread, or --max-events.",
        ),
        ("The regions' `output` isn't `values`.", "The regions' -o isn't --set."),
        ('Use `bootstrap=200`, `force=True` or `method="mle"`.', "Use --bootstrap 200, --force or --method mle."),
        ('`limits=["H <= 400", "I<9"]`', '--limit "H <= 400" --limit "I<9"'),
        ('`only=["u1", "u2"]`, `region=NAME`', "--only u1,u2, --region NAME"),
        ('`ranges={"beta": (0.3, 0.8)}`', "--range beta=0.3:0.8"),
        ('`keys={"rolling": False}`', "--key rolling=false"),
        ('`cases="new cases"` or `cases="a`b $"`', "--cases \"new cases\" or --cases 'a`b $'"),
        ("See `built_in_models`.", "See 'epicalib models'."),
        ("Refit: `run('a b/study.toml', output=NEW)`", 'Refit: epicalib run "a b/study.toml" -o NEW'),
        (
            "Did you mean 'x'? Choose from: x, y. Or give `sheet`.",
            "Did you mean 'x'? Choose from: x, y. Or give --sheet.",
        ),
    ],
)
def test_arguments_become_flags(message, expected):
    assert reword(message) == expected


@pytest.mark.parametrize(
    "message",
    [
        "There is no column '`runs`'.",
        'There is no column "it\'s `runs` here".',
        "Choose from: date, `runs`, `cases`.",
        "data/`runs` and `runs`.csv are empty.",
        "`admitted`, `runs=(` and `runs=open()` are left out.",
    ],
)
def test_a_users_text_stays_as_it_is(message):
    assert reword(message) == message


@pytest.mark.parametrize(
    ("place", "typed", "expected"),
    [
        ("time_limit", "", "--time-limit"),
        ("horizon, origins", "", "--horizon, --origins"),
        ("values beta", "", "--set beta"),
        ("ranges beta", "", "--range beta"),
        ("grid beta", "", "--sweep beta"),
        ("dates (at)", "", "--dates (at)"),
        ("compare_fits", "", "compare"),
        ("runs", "report runs", "runs"),
        ("runs", "run study.toml --output=./runs/", "runs"),
        ("cases", "init d.csv --cases cases", "--cases"),
        ("runs, row 3", "", "runs, row 3"),
        ("cases by day.csv", "", "cases by day.csv"),
        ("seed", "check study.toml", "seed"),
        ("seed", "run study.toml --seed -1", "--seed"),
    ],
)
def test_a_place_becomes_a_flag_unless_it_is_a_file(write, place, typed, expected):
    write("seed", "date,cases\n")
    (problem,) = reword_error(InputError.at(place, "no `runs`.", "Give `runs=2`."), typed.split()).problems
    assert (problem.place, problem.cause, problem.remedy) == (expected, "no --runs.", "Give --runs 2.")


def test_only_the_messages_of_a_result_are_reworded():
    result = {"name": "`runs`", "warnings": ["Give `runs`."], "regions": {"`runs`": {"cause": "no `seed`"}}}
    assert reword_result(result) == {
        "name": "`runs`",
        "warnings": ["Give --runs."],
        "regions": {"`runs`": {"cause": "no --seed"}},
    }


def test_python_and_the_command_line_each_hear_their_own_words(epicalib, write):
    write("d.csv", "date,cases\n" + "".join(f"2021-03-{day:02},{10 + day % 3}\n" for day in range(1, 21)))
    with pytest.raises(InputError, match=r"^population: 5 is below"):
        estimation.draft_study("d.csv", population=5)
    assert "Error: --population: 5 is below" in epicalib("init d.csv --population 5").err
    assert "draft again with `population`." in estimation.draft_study("d.csv").warnings[0]
    done = epicalib("init d.csv --json")
    assert "draft again with --population." in done.err
    assert "draft again with --population." in done.json["warnings"][0]
    assert epicalib("report runs").err.startswith("Error: runs: ")
