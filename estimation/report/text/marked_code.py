"""The arguments and functions that a message marks with backticks. A page sets them as code, and a command as flags."""

from __future__ import annotations

import re
from collections.abc import Iterator

_STRING = r""" "(?:[^"\\\n]|\\.)*" | '(?:[^'\\\n]|\\.)*' """
# The first two branches pass over a user's text, which messages quote or list. Only the last has the group "code".
MARKED_CODE = re.compile(
    rf"""
    (?<!\w) (?:{_STRING}) (?!\w)
    | (?:Choose\ from|columns\ are):\ .*? (?:\.\s|$)
    | (?<![\w/\\`]) ` (?P<code> [A-Za-z][\w.]* (?: [=(] (?:{_STRING} | [^`'"\n])+ )? ) ` (?![\w`]|\.\w)
    """,
    re.VERBOSE | re.MULTILINE,
)


def prose_and_code(message: str) -> Iterator[tuple[str, str]]:
    """Yield each stretch of prose with the code that follows it, which is empty after the last."""
    start = 0
    for match in MARKED_CODE.finditer(message):
        if match["code"]:
            yield message[start : match.start()], match["code"]
            start = match.end()
    yield message[start:], ""
