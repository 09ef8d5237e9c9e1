"""Stand-ins for the characters that a stream's encoding lacks.

On Windows, output that goes to a file or a pipe is in a code page such as cp1252, which has no true minus sign and no
Greek. With a question mark in their place, a negative number would read as a positive one.
"""

from __future__ import annotations

import codecs
import unicodedata

STAND_INS = "epicalib-stand-ins"

_SIGNS = {
    "−": "-", "–": "-", "—": "-", "‑": "-", "≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "·": "*", "÷": "/",
    "∞": "infinity", "→": "->", "…": "...", "“": '"', "”": '"', "‘": "'", "’": "'", "\xa0": " ", "\u202f": " ",
    **dict(zip("▁▂▃▄▅▆▇█", "_.:-=+*#", strict=True)),
}  # fmt: skip
_GREEK_LETTER = "GREEK SMALL LETTER "


def _stand_in(character: str) -> str:
    """Any other is written by its number, so that two names never come to look the same."""
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    name = unicodedata.name(lacking[0], "")
    if len(lacking) == 1 and name.startswith(_GREEK_LETTER):  # a symbol such as β, not a word
        return name.removeprefix(_GREEK_LETTER).lower().replace("lamda", "lambda"), error.end
    return "".join(map(_stand_in, lacking)), error.end


codecs.register_error(STAND_INS, _replace)
