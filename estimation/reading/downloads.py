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
from pathlib import Path, PurePosixPath

from estimation.reading.limits import LIMITS, check_size
from estimation.reading.record import Record
from simulators.errors import InputError
from simulators.files import cache_folder, is_file, writing

_FRESH_SECONDS = 3600
_PATIENCE_SECONDS = 30


def is_address(name: str) -> bool:
    return re.match(r"https?://", name, re.IGNORECASE) is not None


def file_name(address: str) -> str:
    return PurePosixPath(urllib.parse.unquote(re.split("[?#]", address)[0])).name or "download"


def check_digest(content: bytes, sha256: str | None, label: str, place: str) -> None:
    if sha256 and (found := hashlib.sha256(content).hexdigest()) != sha256:
        remedy = "The file is not the one that the study was written for. If it is the one you want, update 'sha256'."
        raise InputError.at(place, f"the sha256 of {label} is {found}, not {sha256}.", remedy)


def fetch(address: str, sha256: str | None, place: str, record: Record) -> bytes:
    """With a checksum, any copy that matches it will do. Without one, a copy is used for an hour."""
    copy = cache_folder() / "downloads" / hashlib.sha256(f"{address} {sha256}".encode()).hexdigest()[:32]
    if sha256:
        for path in filter(is_file, [copy, *_public_copies(address)]):
            if hashlib.sha256(content := path.read_bytes()).hexdigest() == sha256:
                return content
    elif is_file(copy) and 0 <= time.time() - copy.stat().st_mtime < _FRESH_SECONDS:
        record.note(f"This is the copy fetched at {_fetched(copy)}; it is fetched again after an hour.")
        return copy.read_bytes()
    try:
        content = _download(address)
    except (OSError, ValueError, http.client.HTTPException) as error:
        if isinstance(error, InputError):
            raise
        reason = error if isinstance(error, urllib.request.HTTPError) else getattr(error, "reason", error)
        if not sha256 and is_file(copy):
            record.warn(f"it could not be fetched ({reason}), so this is the copy of {_fetched(copy)}.")
            return copy.read_bytes()
        offline = ", or put it in the folder that EPICALIB_DATA names" if sha256 else ""
        remedy = f"Check the address and the connection. Or download the file and give its path{offline}."
        raise InputError.at(place, f"{address} could not be fetched: {reason}.", remedy) from None
    check_digest(content, sha256, address, place)
    with writing(copy, binary=True) as stream:
        stream.write(content)
    return content


def _download(address: str) -> bytes:
    request = urllib.request.Request(
        urllib.parse.quote(address, safe="%/:?#[]@!$&'()*+,;="), headers={"User-Agent": "epicalib"}
    )
    with urllib.request.urlopen(request, timeout=_PATIENCE_SECONDS) as response:
        check_size(address, "bytes", promised := response.length or 0)
        parts, size = [], 0
        while size <= LIMITS["bytes"] and (part := response.read(2**20)):
            parts.append(part)
            size += len(part)
    check_size(address, "bytes", size)
    if size < promised:
        raise OSError(f"the connection ended after {size:,} of {promised:,} bytes")
    return b"".join(parts)


def _public_copies(address: str) -> list[Path]:
    folder, name = os.environ.get("EPICALIB_DATA"), file_name(address)
    return [Path(parent, name) for parent, _, names in os.walk(folder) if name in names] if folder else []


def _fetched(copy: Path) -> str:
    return f"{datetime.datetime.fromtimestamp(copy.stat().st_mtime):%Y-%m-%d %H:%M}"
