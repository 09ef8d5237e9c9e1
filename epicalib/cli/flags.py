"""The library's messages speak of arguments and functions. Here they are turned into flags and commands.

A message marks each with backticks: `runs`, `method="ssa"`, `draft_study` or `draft_study("cases.csv")`. An error's
place is the bare name, as in "until", "horizon, origins" or "values beta". A user's own text is left as it is.
"""

from __future__ import annotations

import ast
import itertools
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from estimation.report.text.marked_code import MARKED_CODE
from simulators import file_systems
from simulators.errors import InputError, Problem

_SAME_NAME = (
    "admissions after as_of as_printed beds bootstrap cases chance contacts dates deaths disease draws end events "
    "every force from_end hold horizon location max_events method model model_alone only origins outcome particles "
    "population region review risk runs samples scheduler seed sheet start strategies sum threads time_limit time_unit "
    "until week_ends where window workers"
)
_OF_HUBS = "against append data_lag horizons reference_date series target"
FLAGS = {name: "--" + name.replace("_", "-") for name in f"{_SAME_NAME} {_OF_HUBS}".split()} | {
    "fit": "--from",
    "grid": "--sweep",
    "keys": "--key",
    "limits": "--limit",
    "output": "-o",
    "own": "--plan",
    "previous": "--previous",
    "ranges": "--range",
    "schedule": "--plan",
    "values": "--set",
}
COMMANDS = {
    "Fit.simulate": "simulate --from",
    "analyze": "analyze",
    "backtest": "backtest",
    "built_in_models": "models",
    "compare_fits": "compare",
    "compare_scenarios": "scenarios",
    "convert_model": "convert",
    "draft_study": "init",
    "estimate_rates": "rates",
    "example_studies": "examples",
    "forecast": "forecast",
    "hub_forecast": "forecast --hub",
    "load_study": "check",
    "log_likelihood": "likelihood",
    "nowcast": "nowcast",
    "plan_at_values": "control",
    "plan_from_fit": "control --from",
    "reproduce": "reproduce",
    "run": "run",
    "simulate": "simulate",
    "write_report": "report",
}

_MESSAGE_KEYS = ("warnings", "cause", "guesses")
_WITH_ENTRIES = ("grid", "keys", "ranges", "values")  # a place may name one of their entries, as in "values beta"


def reword(message: str) -> str:
    """Return a warning, a line of progress, a cause or a remedy in the command line's terms."""
    return MARKED_CODE.sub(_reword_match, message)


def reword_result(result: Any, is_message: bool = False) -> Any:
    """Return a command's JSON with the messages in it reworded, and all else as it is."""
    if isinstance(result, Mapping):
        return {key: reword_result(value, key in _MESSAGE_KEYS) for key, value in result.items()}
    if isinstance(result, list | tuple):
        return [reword_result(value, is_message) for value in result]
    if is_message and isinstance(result, str):
        return reword(result)
    return result


def reword_error(error: InputError, typed: Sequence[str] = ()) -> InputError:
    """Return the error in the command line's terms. The words that were ``typed`` tell a file from a flag."""
    problems = [
        Problem(_reword_place(problem.place, typed), reword(problem.cause), reword(problem.remedy))
        for problem in error.problems
    ]
    return InputError(*problems)


def command_line_words(code: str) -> str | None:
    """Return what a user would type for a piece of Python; None if the command line has nothing for it."""
    if code in FLAGS:
        return FLAGS[code]
    if code in COMMANDS:
        return f"epicalib {COMMANDS[code]}"
    try:
        (statement,) = ast.parse(code).body
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                return _with_value(name, value)
            case ast.Expr(value=ast.Call() as call):
                return _whole_command(call)
    except SyntaxError, ValueError, KeyError, TypeError, RecursionError:
        pass
    return None


def _reword_match(match: re.Match[str]) -> str:
    words = command_line_words(match["code"]) if match["code"] else None
    if words is None:
        return match[0]
    after = match.string[match.end() :]
    if after.startswith("  "):  # a column of a table
        return words.ljust(len(match[0]))
    ends_the_line = after[:1] in ("", "\n")
    if words.startswith("epicalib ") and not ends_the_line:
        return f"'{words}'"
    return words


def _reword_place(place: str, typed: Sequence[str]) -> str:
    words = [part for word in typed for part in _flag_and_value(word)]
    if _is_typed_path(place, words):
        return place
    if place in COMMANDS and not _is_file(place):
        return COMMANDS[place]
    flags = []
    for part in place.split(", "):
        name, _, entry = part.partition(" ")
        if name not in FLAGS or _is_typed_path(part, words):
            return place
        is_aside = entry.startswith("(") and entry.endswith(")")
        if entry and not is_aside and name not in _WITH_ENTRIES:
            return place
        if _is_file(part) and FLAGS[name] not in words:  # one that a study names
            return place
        flags.append(f"{FLAGS[name]} {entry}".rstrip())
    return ", ".join(flags)


def _is_typed_path(name: str, words: list[str]) -> bool:
    """In --cases cases, the second word is a column's name, and an error there is about the flag."""
    for before, word in itertools.pairwise(["", *words]):
        if word == name and (before != FLAGS.get(name) or os.path.lexists(name)):
            return True
    return False


def _flag_and_value(word: str) -> list[str]:
    """Split --output=./runs into its flag and the path as messages give it."""
    parts = word.split("=", 1) if word.startswith("--") else [word]
    return [str(Path(part)) for part in parts]


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:  # too long for a name
        return False


def _whole_command(call: ast.Call) -> str:
    words = ["epicalib", COMMANDS[ast.unparse(call.func)]]
    words += [shell_word(_value_of(argument)) for argument in call.args]
    words += [_with_value(str(keyword.arg), keyword.value) for keyword in call.keywords]
    return " ".join(words)


def _with_value(name: str, node: ast.expr) -> str:
    flag, value = FLAGS[name], _value_of(node)
    if value is True:
        return flag
    if isinstance(value, dict):
        separator = ":" if name == "ranges" else ","
        entries = [f"{key}={_joined(entry, separator)}" for key, entry in value.items()]
    elif isinstance(value, list | tuple) and name in ("limits", "own"):
        entries = list(value)
    else:
        entries = [_joined(value, ",")]
    return " ".join(f"{flag} {shell_word(entry)}" for entry in entries)


def _value_of(node: ast.expr) -> Any:
    """A bare name stands for a value that the user is to fill in, as in region=NAME."""
    if isinstance(node, ast.Name):
        return node.id
    return ast.literal_eval(node)


def _joined(value: Any, separator: str) -> str:
    if isinstance(value, list | tuple):
        return separator.join(map(str, value))
    if isinstance(value, bool):
        return str(value).lower()  # as TOML has it
    return str(value)


def shell_word(value: Any) -> str:
    """Quote a value so that it can be pasted into a shell."""
    text = str(value)
    if re.fullmatch(r"[\w.,:=/+-]+", text):
        return text
    if file_systems.IS_WINDOWS:  # its command prompt knows no single quotes, and a backslash is no escape
        return '"' + text.replace('"', '""') + '"'
    if re.search(r'["$`\\!]', text):
        return shlex.quote(text)
    return f'"{text}"'
