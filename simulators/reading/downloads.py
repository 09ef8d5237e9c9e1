"""A data file at a web address: fetched, checked, and kept in the cache."""

from __future__ import annotations

import datetime
import hashlib
import http.client
import os
import re
import time
import urllib.parse
import urllib.request
from http import HTTPStatus
from pathlib import Path, PurePosixPath

from simulators.errors import InputError
from simulators.files import cache_folder, is_file, writing
from simulators.progress import duration_text, printable
from simulators.reading.download_checks import fault_of
from simulators.reading.limits import LIMITS, check_size
from simulators.reading.record import Record

_FRESH_SECONDS = 3600
_PATIENCE_SECONDS = 30


def is_address(name: str) -> bool:
    return re.match(r"https?://", name, re.IGNORECASE) is not None


def file_name(address: str) -> str:
    return PurePosixPath(urllib.parse.unquote(re.split("[?#]", address)[0])).name or "download"


def check_digest(content: bytes, sha256: str | None, label: str, place: str) -> None:
    if not sha256:
        return
    digest = hashlib.sha256(content).hexdigest()
    if digest != sha256:
        remedy = "The file is not the one that the study was written for. If it is the one you want, update 'sha256'."
        raise InputError.at(place, f"the sha256 of {label} is {digest}, not {sha256}.", remedy)


def fetch(address: str, sha256: str | None, place: str, record: Record) -> bytes:
    """With a checksum, any copy that matches it will do.

    Without one, a copy is used for an hour, and after that for as long as the server has nothing good to replace it.
    """
    copy = cache_folder() / "downloads" / hashlib.sha256(f"{address} {sha256}".encode()).hexdigest()[:32]
    earlier = None
    if sha256:
        for path in [copy, *_public_copies(address)]:
            kept = _content_if_readable(path)
            if kept is not None and _matches(kept, sha256):
                return kept
    elif (earlier := _good_copy(copy)) is not None and 0 <= _age_in_seconds(copy) < _FRESH_SECONDS:
        record.note(f"This is the copy fetched at {_fetched(copy)}; it is fetched again after an hour.")
        return earlier
    try:
        content, length_is_known = _download(address)
        fault = None if _matches(content, sha256) else fault_of(content, earlier, length_is_known)
    except InputError:
        raise
    except (OSError, ValueError, http.client.HTTPException) as error:
        fault = _reason(error)
    if fault is None:
        check_digest(content, sha256, address, place)
        _keep(content, copy, record)
        return content
    if earlier is not None:
        record.warn(
            f"it could not be fetched ({fault}), so this is the copy of {_fetched(copy)} "
            f"({duration_text(_age_in_seconds(copy))} old). Try again later, or download the file and give its path."
        )
        return earlier
    offline = ", or put it in the folder that EPICALIB_DATA names" if sha256 else ""
    remedy = (
        "Check the connection, and that the address is of the file itself, not of a page about it; or try again later. "
        f"Or download the file and give its path{offline}."
    )
    raise InputError.at(place, f"{address} could not be fetched: {fault}.", remedy)


def _download(address: str) -> tuple[bytes, bool]:
    """Return the content, and whether the server said where it ends."""
    request = urllib.request.Request(
        urllib.parse.quote(address, safe="%/:?#[]@!$&'()*+,;="), headers={"User-Agent": "epicalib"}
    )
    with urllib.request.urlopen(request, timeout=_PATIENCE_SECONDS) as response:
        # urllib takes any status from 200 to 299 for success, though 202 is "not ready yet" and 206 is a part.
        if response.status not in (HTTPStatus.OK, HTTPStatus.NON_AUTHORITATIVE_INFORMATION):
            raise OSError(f"the server answered {response.status} {response.reason}, without the whole file")
        length_is_known = response.length is not None or response.chunked
        promised = response.length or 0
        check_size(address, "bytes", promised)
        parts, size = [], 0
        while size <= LIMITS["bytes"] and (part := response.read(2**20)):
            parts.append(part)
            size += len(part)
    check_size(address, "bytes", size)
    if size < promised:
        raise OSError(f"the connection ended after {size:,} of {promised:,} bytes")
    return b"".join(parts), length_is_known


def _reason(error: Exception) -> str:
    if isinstance(error, http.client.IncompleteRead):
        return "the connection ended before the file did"
    reason = error if isinstance(error, urllib.request.HTTPError) else getattr(error, "reason", error)
    return printable(str(reason))


def _matches(content: bytes, sha256: str | None) -> bool:
    return sha256 is not None and hashlib.sha256(content).hexdigest() == sha256


def _good_copy(copy: Path) -> bytes | None:
    """A cache may hold a damaged file, or an error page that an older version kept."""
    try:
        content = copy.read_bytes()
    except OSError:
        return None
    return None if fault_of(content) else content


def _keep(content: bytes, copy: Path, record: Record) -> None:
    try:
        with writing(copy, binary=True) as stream:
            stream.write(content)
    except InputError:
        record.note(f"No copy could be kept in {copy.parent}, so it will be fetched again.")


def public_copy(name: str, sha256: str) -> Path | None:
    """Return the file in EPICALIB_DATA that has this checksum, if there is one."""
    for path in _public_copies(name):
        content = _content_if_readable(path)
        if content is not None and _matches(content, sha256):
            return path
    return None


def _public_copies(address: str) -> list[Path]:
    """Return the files of its name, and then the others with its ending: the checksum tells one that was renamed."""
    folder, wanted = os.environ.get("EPICALIB_DATA"), PurePosixPath(file_name(address))
    if not folder:
        return []
    paths = [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]
    return sorted((path for path in paths if path.suffix == wanted.suffix), key=lambda path: path.name != wanted.name)


def _content_if_readable(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if is_file(path) and path.stat().st_size <= LIMITS["bytes"] else None
    except OSError:
        return None


def _age_in_seconds(copy: Path) -> float:
    return time.time() - copy.stat().st_mtime


def _fetched(copy: Path) -> str:
    return f"{datetime.datetime.fromtimestamp(copy.stat().st_mtime):%Y-%m-%d %H:%M}"
