"""Cells as people type them: tidied, and compared without regard to case or spacing."""

from __future__ import annotations

import functools
import re
import unicodedata

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "n.a", "n/d", "nd", "n.d.", "nan", "nat", "null", "none", "<na>", "\\n", "missing")
) | {".", "..", "...", "…", ":", "?", "#na"}
# A spreadsheet's own mark for "not available", in its various languages.
MISSING |= {
    "#n/a",
    "#n/d",
    "#n/d!",
    "#nv",
    "#n/b",
    "#i/t",
    "#saknas!",
    "#puuttuu!",
    "#н/д",
    "#yok",
    "#hiányzik",
    "#δ/υ",
}
# Its other errors, in lower case: #REF!, #¡VALOR!, #ИМЯ?, Err:502, and the ##### of a column that is too narrow.
ERROR = r"#[^\s#]{2,24}[!?]|#{3,}|(?:err|errore|fehler):\d{3}|#getting_data|#není_k_dispozici"
NO_STORED_VALUE = "#UNSAVED!"  # stands in for a formula that no spreadsheet program has worked out
DASHES = ("-", "–", "—", "−", "--")

# Only these of Unicode's look-alikes are replaced: its own folding would turn 12¹, a footnote's mark, into 121.
_LOOK_ALIKES = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    map(ord, "\0\x1a\ufeff\u200b\u200e\u200f\u202a\u202c\xad")
)


@functools.lru_cache(maxsize=2**14)  # the head of a file is searched for its header at each reading
def tidy(text: str) -> str:
    """Trim a cell, with each run of spaces of any kind as one space."""
    text = " ".join(unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m", "", text)).translate(_LOOK_ALIKES).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # how exports keep leading zeros


def is_error(text: str) -> bool:
    return re.fullmatch(ERROR, text.lower()) is not None


def folded(text: str) -> str:
    return tidy(text).casefold()


@functools.lru_cache(maxsize=2**14)
def folded_name(text: str) -> str:
    """Fold a column's name, in which a space and an underscore are the same."""
    return re.sub(r"[ _]+", " ", folded(text)).removeprefix("# ")


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text.casefold()) if not unicodedata.combining(c))


def words(text: str) -> list[str]:
    """Split a name such as ``NewCases_total`` into plain words."""
    return re.findall(r"[^\W\d_]+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))
