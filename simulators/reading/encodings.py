"""Which encoding a text file is in. Numbers and dates read the same in all of them, so only names can suffer."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from simulators.files import STRAY_BYTES, marked_encoding
from simulators.reading.record import Record

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "gb18030", "cp932", "cp949", "cp950")
_OLDER_PAGES = ("mac_roman", "cp850", "cp1255", "cp1257", "cp1258", "cp874", "koi8_r", "cp866", "iso8859_2")
_SAMPLE = 2**22


def choose_encoding(content: bytes, names: Iterable[str], record: Record) -> str:
    """``names`` are texts that the study expects in the file: a code page that yields them is the right one."""
    if marked := marked_encoding(content):
        return marked
    if content.isascii():
        return "utf-8"
    text = content.decode("utf-8", "surrogateescape")
    if not (stray := re.search("[\udc80-\udcff]", text)):
        return "utf-8"
    nearby = text[: stray.start() + _SAMPLE]
    if len(re.findall("[\xa0-\ud7ff]", nearby)) >= len(re.findall("[\udc80-\udcff]", nearby)):
        line = text.count("\n", 0, stray.start()) + 1
        record.note(f"Read as UTF-8, with stray bytes (the first in line {line}) taken from the code page cp1252.")
        return "utf-8"
    start = content.rfind(b"\n", 0, len(text[: stray.start()].encode())) + 1
    sample = content[start : start + _SAMPLE]
    encoding = _yielding(names, sample) or _likeliest(sample)
    record.note(f"This is not UTF-8, and was read in the code page {encoding}. If names look wrong, set 'encoding'.")
    return encoding


def _yielding(names: Iterable[str], sample: bytes) -> str | None:
    wanted = [unicodedata.normalize("NFC", name).casefold() for name in names if not name.isascii()]
    if not wanted:
        return None
    matches = {}
    for page in (*_CODE_PAGES, *_OLDER_PAGES):
        text = sample.decode(page, STRAY_BYTES).casefold()
        matches[page] = sum(name in text for name in wanted)
    return max(matches, key=matches.__getitem__) if any(matches.values()) else None


def _likeliest(sample: bytes) -> str:
    # Western accents stand alone among plain letters; other scripts come in runs.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample[:200_000])]
    if sum(length for length in runs if length > 2) < sum(runs) / 3:
        return "cp1252"
    import charset_normalizer

    lines = b"\n".join(line for line in sample[:200_000].split(b"\n")[:-1] if not line.isascii()) or sample
    best = charset_normalizer.from_bytes(lines, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
