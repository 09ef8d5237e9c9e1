"""The objects in one of R's files. rdata parses them into a tree of plain values, and nothing in it is evaluated.

All use of rdata's private parts is here: its parser of R's usual binary form, which is extended.
"""

from __future__ import annotations

import re
import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from simulators.reading.limits import MOST_R_TEXTS, check_size

_BINARY_START = re.compile(rb"(RDX[23]\n)?X\n")
_TWO_INTEGERS = struct.Struct(">ii")
_TYPE_AND_FLAGS = 0xFFF  # the bits above these give a text's encoding
_HAS_ATTRIBUTES = 1 << 9
_NAMED_LINK = 1 << 10 | RObjectType.LIST.value
_BARE_MARKS = (b"\0\0\0\xf7", b"\0\0\0\xfc")  # the base namespace, and the value of a promise that is not yet kept


def parse(content: bytes, label: str) -> RData:
    """``content`` is already unpacked."""
    shorthands = _Shorthands(label).constructors()
    with warnings.catch_warnings(action="ignore"):  # of a file's ending, which is not trusted anyway
        if (start := _BINARY_START.match(content)) is None:
            return parse_data(content, altrep_constructor_dict=shorthands)
        parser = _TextSharingParser(content[start.end() :], label, shorthands)
        parsed = parser.parse_workspace() if start[1] else parser.parse_all()
        parser.check_complete()
        return parsed


def pairs(pairlist: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """Yield the name and the value of each attribute, or of each object in a workspace."""
    while pairlist is not None and pairlist.info.type is RObjectType.LIST:
        if pairlist.tag is not None:
            symbol = pairlist.tag.referenced_object or pairlist.tag
            yield symbol.value, pairlist.value[0]
        pairlist = pairlist.value[1]


def attribute(owner: RObject, name: str) -> RObject | None:
    return next((value for key, value in pairs(owner.attributes) if key.value == name.encode()), None)


def classes(owner: RObject) -> list[str]:
    names = attribute(owner, "class")
    return [] if names is None else [(name.value or b"").decode("ascii", "replace") for name in names.value]


def _info(kind: RObjectType, encoding: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=encoding, reference=0)


class _TextSharingParser(ParserXDR):
    """rdata makes objects for every cell of text. With one for each distinct text, a long line list fits in memory."""

    def __init__(self, content: bytes, label: str, shorthands: dict[bytes, Any]) -> None:
        super().__init__(memoryview(content), expand_altrep=True, altrep_constructor_dict=shorthands)
        self._content, self._label = content, label
        self._texts: dict[bytes, RObject] = {}

    def parse_workspace(self) -> RData:
        """Its objects are a linked list. rdata follows that by recursion, which a few hundred objects overflow."""
        versions = self.parse_versions()
        extra, references = self.parse_extra_info(versions), list[RObject]()
        objects = []
        while (flags := self.parse_int()) != RObjectType.NILVALUE.value:
            if flags & _TYPE_AND_FLAGS != _NAMED_LINK:
                raise ValueError("not a workspace")
            objects.append((self.parse_R_object(references), self.parse_R_object(references)))
        chain = RObject(_info(RObjectType.NILVALUE), None, None)
        for name, value in reversed(objects):
            chain = RObject(_info(RObjectType.LIST), (value, chain), None, tag=name)
        return RData(versions, extra, chain)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        """Pass over three kinds of object that rdata does not know, and that lie beside tables in a workspace."""
        position = self.file.tell()
        flags = self._content[position : position + 4]
        is_raw = flags[3:] == bytes([RObjectType.RAW.value])
        if info_int not in (None, 0, RObjectType.RAW.value) or not (is_raw or flags in _BARE_MARKS):
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        has_attributes = self.parse_int() & _HAS_ATTRIBUTES
        if is_raw:
            self.parse_string(self.parse_int())
        if has_attributes:
            self.parse_R_object(reference_list, bytecode_rep_list)
        return RObject(_info(RObjectType.RAW), None, None)

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        count = self.parse_int()
        content, texts, position = self._content, self._texts, self.file.tell()
        items: list[RObject] = []
        while len(items) < count and position + 8 <= len(content):
            flags, length = _TWO_INTEGERS.unpack_from(content, position)
            if flags & _TYPE_AND_FLAGS != 9 or length < -1:  # not a plain text
                break
            end = position + 8 + length if length > 0 else position + 8
            written = content[position:end]
            if written not in texts:
                check_size(self._label, "distinct texts", len(texts), MOST_R_TEXTS)
                texts[written] = RObject(
                    _info(RObjectType.CHAR, flags >> 12), None if length < 0 else written[8:], None
                )
            items.append(texts[written])
            position = end
        if position > len(content):
            raise EOFError
        self.file.seek(position)
        check_size(self._label, "rows", count if len(items) == count else 0)
        while len(items) < count:
            items.append(self.parse_R_object(reference_list, bytecode_rep_list))
        return items


class _Shorthands:
    """Writes out the vectors that R stores as a rule, such as 1:n, whose size the file's own does not bound."""

    def __init__(self, label: str) -> None:
        self._label, self._cells = label, 0

    def constructors(self) -> dict[bytes, Any]:
        return {
            **DEFAULT_ALTREP_MAP,
            b"compact_intseq": lambda state: self._sequence(state, RObjectType.INT),
            b"compact_realseq": lambda state: self._sequence(state, RObjectType.REAL),
            b"deferred_string": self._numbers_as_texts,
            b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_string"],
        }

    def _sequence(self, state: RObject, kind: RObjectType) -> tuple[RObjectInfo, Any]:
        count, first, step = state.value
        self._cells += int(count)
        check_size(self._label, "rows", int(count))
        check_size(self._label, "cells", self._cells)
        values = first + step * np.arange(int(count))
        return _info(kind), values.astype(np.int32) if kind is RObjectType.INT else values

    def _numbers_as_texts(self, state: RObject) -> tuple[RObjectInfo, Any]:
        """R's as.character(numbers). rdata's own version turns NA into a text."""
        numbers = np.ma.filled(state.value[0].value.astype(float), np.nan)
        distinct, codes = np.unique(numbers, return_inverse=True)
        check_size(self._label, "distinct texts", len(distinct), MOST_R_TEXTS)
        info = _info(RObjectType.CHAR, CharFlags.ASCII)
        texts = [RObject(info, None if np.isnan(number) else b"%.15g" % number, None) for number in distinct]
        return _info(RObjectType.STR), [texts[code] for code in codes]
