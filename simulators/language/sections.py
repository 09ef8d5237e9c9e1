"""TOML tables that know their file and lines, and note each mistake instead of stopping at it."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

from simulators.errors import InputError, Problems, suggest
from simulators.files import decode, read_bytes

_KEY = r"""(?:"[^"]*"|'[^']*'|[\w-]+)"""
_DOTTED_KEY = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_HEADER = re.compile(rf"\s*\[+\s*({_DOTTED_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"(\s*)({_DOTTED_KEY})(\s*=)")
_PATH = r"""(\b(?:file|model|extends)[ \t]*=[ \t]*)("[^"\n]*(?<!\\)"|'[^'\n]*')"""
_PATH_OR_TEXT = re.compile(_PATH + r"""|"(?:[^"\\\n]|\\.)*\"""")  # what looks like a path within a text is none
_LARGEST_FILE = 50_000_000  # a million numbers, as a results folder writes them


def is_number(value: object) -> bool:
    """Whether ``value`` is a finite number. True and False are not."""
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


@dataclass(frozen=True)
class Section:
    """One table of a model or study. A getter that meets a mistake notes it and returns None.

    ``aliases`` has, for an entry that was written out from another, the two keys that lead to the user's own.
    """

    data: Mapping[str, Any]
    file: str
    problems: Problems
    path: tuple[str, ...] = ()
    lines: Mapping[tuple[str, ...], int] = field(default_factory=dict)
    aliases: Mapping[tuple[str, ...], tuple[str, ...]] = field(default_factory=dict)

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def place(self, key: str | None = None) -> str:
        path = self.path if key is None else (*self.path, key)
        path = (*self.aliases.get(path[:2], path[:2]), *path[2:])
        lines = [self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines]
        place = self.file
        if lines:
            place += f", line {lines[0]}"
        if path:
            place += f" ({'.'.join(path)})"
        return place

    def complain(self, key: str | None, cause: str, remedy: str) -> None:
        self.problems.add(self.place(key), cause, remedy)

    def allow(self, keys: Iterable[str]) -> None:
        """Note every key outside ``keys``."""
        valid = list(keys)
        for key in self.data:
            if key not in valid:
                self.complain(key, f"{key!r} is not a known key.", suggest(key, valid))

    def require(self, key: str, example: str) -> bool:
        if key not in self.data:
            self.complain(None, f"{key!r} is missing.", f"Add it, for example: {key} = {example}")
        return key in self.data

    def table(self, key: str) -> Section:
        """Return a sub-table, which is empty when it is absent or is no table."""
        value = self.data.get(key, {})
        if not isinstance(value, Mapping):
            self.complain(key, f"{value!r} is not a table.", f"Write it as [{'.'.join((*self.path, key))}] with keys.")
            value = {}
        return replace(self, data={str(name): entry for name, entry in value.items()}, path=(*self.path, key))

    def is_table(self, key: str) -> bool:
        return isinstance(self.data.get(key), Mapping)

    def number(self, key: str, *, positive: bool = False) -> float | None:
        if key not in self.data:
            return None
        value = self.data[key]
        if not is_number(value):
            self.complain(key, f"{value!r} is not a number.", "Write a finite number without quotes, such as 0.5.")
        elif positive and value <= 0:
            self.complain(key, f"{value} is not above zero.", "Write a positive number.")
        else:
            return float(value)
        return None

    def count(self, key: str, least: int = 1) -> int | None:
        value = self.data.get(key)
        if value is None:
            return None
        if is_number(value) and value == int(value) and least <= value < 2**63:
            return int(value)
        self.complain(key, f"{value!r} is not a whole number from {least} on.", "Write one, without quotes.")
        return None

    def text(self, key: str) -> str | None:
        value = self.data.get(key)
        if value is None or isinstance(value, str):
            return value
        self.complain(key, f"{value!r} is not text.", "Write it in quotes.")
        return None

    def flag(self, key: str) -> bool | None:
        value = self.data.get(key)
        if value is None or isinstance(value, bool):
            return value
        self.complain(key, f"{value!r} is neither true nor false.", "Write true or false, without quotes.")
        return None

    def choice(self, key: str, choices: Iterable[str], kind: str) -> str | None:
        value, valid = self.text(key), list(choices)
        if value is None or value in valid:
            return value
        self.complain(key, f"{value!r} is not {kind}.", suggest(value, valid))
        return None

    def texts(self, key: str) -> list[str]:
        """Return a list of texts. One text alone counts as a list of one."""
        value = self.data.get(key, [])
        items = [value] if isinstance(value, str) else value
        if isinstance(items, list | tuple) and all(isinstance(item, str) for item in items):
            return list(items)
        self.complain(key, f"{value!r} is not a list of texts.", 'Write it as ["first", "second"].')
        return []

    def choices(self, key: str, choices: Iterable[str], kind: str) -> list[str]:
        valid, values = list(choices), dict.fromkeys(self.texts(key))
        for value in values:
            if value not in valid:
                self.complain(key, f"{value!r} is not {kind}.", suggest(value, valid))
        return [value for value in values if value in valid]

    def interval(self, key: str) -> tuple[float, float] | None:
        if key not in self.data:
            return None
        value = self.data[key]
        if not (isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value))):
            self.complain(key, f"{value!r} is not a pair of numbers.", f"Write {key} = [lower, upper].")
        elif value[0] >= value[1]:
            self.complain(key, f"{value[0]} is not below {value[1]}.", f"Write {key} = [lower, upper].")
        else:
            return float(value[0]), float(value[1])
        return None


def read_toml(path: Path, problems: Problems, named_at: str | None = None) -> Section:
    content = read_bytes(path, named_at, most=_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        cause = f"this is larger than {_LARGEST_FILE // 10**6} MB, the limit for a model or a study."
        raise InputError.at(str(path), cause, "Check that it is the right file: data go in a file of their own.")
    text = _as_typed_elsewhere(decode(content, str(path)))
    try:
        data = tomllib.loads(_quote_unicode_keys(text))
    except (ValueError, RecursionError) as error:
        raise InputError.at(
            str(path),
            f"this is not valid TOML: {error}.",
            'Put text and expressions in "straight quotes", give each key once, write decimals with a point, '
            "and keep each { ... } on one line.",
        ) from None
    return Section(data, str(path), problems, lines=_key_lines(text))


def _as_typed_elsewhere(text: str) -> str:
    """Mend what Windows and web pages leave: no-break spaces, a code fence, and backslashes in a path."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", re.sub("[\u00a0\u202f]", " ", text))
    return _PATH_OR_TEXT.sub(_with_forward_slashes, text)


def _with_forward_slashes(match: re.Match[str]) -> str:
    return match[1] + re.sub(r"\\\\|\\(?!u[0-9A-Fa-f]{4})", "/", match[2]) if match[1] else match[0]


def _quote_unicode_keys(text: str) -> str:
    """Let ``β = 0.5`` stand, though TOML wants quotes around a key that is not ASCII."""
    if '"""' in text or "'''" in text:
        return text  # a line could then be part of a long string

    def quoted(match: re.Match[str]) -> str:
        return match[0] if match[2].isascii() else f'{match[1]}"{match[2]}"{match[3]}'

    return re.sub(r"(?m)^([ \t]*)(\w+)([ \t]*=)", quoted, text)


def _key_lines(text: str) -> dict[tuple[str, ...], int]:
    """Find the line of each key, which tomllib does not keep."""

    def parts(dotted: str) -> tuple[str, ...]:
        return tuple(part.strip("\"'") for part in re.findall(_KEY, dotted))

    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            table = parts(header[1])
            lines.setdefault(table, number)
        elif assignment := _ASSIGNMENT.match(line):
            lines.setdefault(table + parts(assignment[2]), number)
    return lines
