"""From a file to libSBML's document. The XML is looked through first, since libSBML trusts what it is given."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

import libsbml

from simulators.errors import InputError, Problem, Problems
from simulators.files import decode, read_bytes
from simulators.language.sbml.annotations import NAMESPACE

_LARGEST_FILE = 100_000_000
# libSBML calls itself for each level and for each term of a sum, so too many of either would end the process.
_DEEPEST = 200
_MOST_IN_A_FORMULA = 20_000
_MOST_TERMS = 2000
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(?!core)(\w+)/version\d+")
_PACKAGES_OF_NO_EFFECT = ("layout", "render", "groups")
# Tags that only label what is there: places to join models, uncertainties, and the chemistry of a species.
_LABELS = ("required", "listOfPorts", "listOfUncertainties", "strict", "charge", "chemicalFormula")
_FREE_TEXT = ("notes", "annotation")
# Those of annotations, of notes, and of packages that are declared but not used.
_HARMLESS_ERRORS = {*range(10401, 10500), *range(10801, 10900), libsbml.RequiredPackagePresent}
_OF_HARMLESS_PACKAGE = re.compile(rf"[Pp]ackage '?({'|'.join(_PACKAGES_OF_NO_EFFECT)})")
_EXPORT_AGAIN = "Export it again from the program that made it, as SBML level 2 or 3."


def read_document(path: Path, problems: Problems, named_at: str | None = None) -> libsbml.SBMLDocument:
    """Packages that would change the model are noted in ``problems``. What cannot be read at all is raised."""
    file, content = str(path), read_bytes(path, named_at, most=_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise InputError.at(file, f"this is larger than {_LARGEST_FILE // 10**6} MB.", "Check that it is a model.")
    # The text is passed on as UTF-8, whatever it declared.
    text = re.sub(r"\A(\s*)<\?xml[^>\n]*\?>", r"\1", decode(content, file))
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)
    screen = _Screen(file, text)
    for package, line in screen.packages.items():
        remedy = "Flatten the model, in the program that made it." if package == "comp" else "Export it without that."
        problems.add(f"{file}, line {line}", f"the SBML package {package!r} cannot be expressed.", remedy)
    document = libsbml.readSBMLFromString(screen.without_others_annotations())
    if faults := list(_faults(document, file)):
        problems.raise_if_any()  # libSBML may have stumbled over a package
        raise InputError(*faults)
    if document.getLevel() < 2:
        raise InputError.at(file, "this is SBML level 1.", _EXPORT_AGAIN)
    if document.getModel() is None:
        raise InputError.at(file, "this SBML file has no model.", _EXPORT_AGAIN)
    return document


def _faults(document: libsbml.SBMLDocument, file: str) -> Iterator[Problem]:
    for error in map(document.getError, range(document.getNumErrors())):
        is_harmless = error.getErrorId() in _HARMLESS_ERRORS or error.getPackage() not in ("", "core")
        is_harmless |= bool(_OF_HARMLESS_PACKAGE.search(error.getMessage()))
        if (error.isError() or error.isFatal()) and not is_harmless:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            if detail.startswith("Reference:"):
                detail = error.getShortMessage()
            cause = f"this is not valid SBML: {detail.rstrip('.')}."
            yield Problem(f"{file}, line {error.getLine()}", cause, _EXPORT_AGAIN)


def place_of(file: str, element: libsbml.SBase) -> str:
    """Say where an element is, and what it is called or what it sets."""
    name = element.getId() if element.isSetId() else ""
    return f"{file}, line {element.getLine()} ({f'{element.getElementName()} {name}'.strip()})"


class _Screen:
    """Refuses a document type, in which entities and addresses are declared, and what is too large to be safe.

    ``packages`` has each one that bears on the mathematics, with the line where it is first used.
    """

    def __init__(self, file: str, text: str) -> None:
        self._file, self._parser = file, expat.ParserCreate(namespace_separator=" ")
        self._open: list[str] = []
        self._child_counts = [0]
        self._formula_size = 0
        self._content = text.encode(errors="replace")
        self._annotation_starts: list[int] = []
        self._annotation_ends: list[int] = []
        self.packages: dict[str, int] = {}
        self._parser.StartDoctypeDeclHandler = self._refuse_document_type
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        try:
            self._parser.Parse(self._content, True)
        except expat.ExpatError as error:
            cause = f"this is not valid XML: {expat.ErrorString(error.code)}."
            remedy = "Check that it is an SBML file, and that it was downloaded whole."
            raise InputError.at(f"{self._file}, line {error.lineno}", cause, remedy) from None

    def without_others_annotations(self) -> str:
        """libSBML reads drawings in those, and finds faults in them. Every line keeps its number."""
        kept, position = [], 0
        for start, end in zip(self._annotation_starts, self._annotation_ends, strict=True):
            inside = self._content[start:end]
            if NAMESPACE.encode() not in inside:
                kept += [self._content[position:start], b"\n" * inside.count(b"\n")]
                position = end
        return b"".join([*kept, self._content[position:]]).decode()

    def _refusal(self, cause: str, remedy: str) -> InputError:
        return InputError.at(f"{self._file}, line {self._parser.CurrentLineNumber}", cause, remedy)

    def _refuse_document_type(self, *_: object) -> None:
        cause = "there is a DOCTYPE, which can declare entities and name other files."
        raise self._refusal(cause, "SBML needs none. Remove it, and write out any entity that it declares.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if not self._open and tag != "sbml":
            raise self._refusal(f"this is not SBML: it begins with <{tag}>.", "Give the file of the model itself.")
        if not any(outer in _FREE_TEXT or outer in _LABELS for outer in self._open):
            for namespace, _, word in (each.rpartition(" ") for each in (name, *attributes)):
                package = _PACKAGE.fullmatch(namespace)
                if package and package[1] not in _PACKAGES_OF_NO_EFFECT and word not in _LABELS:
                    self.packages.setdefault(package[1], self._parser.CurrentLineNumber)
        self._child_counts[-1] += 1
        if self._is_in_outer_annotation() and self._child_counts[-1] == 1:
            self._annotation_starts.append(self._parser.CurrentByteIndex)
        self._formula_size = self._formula_size + 1 if "math" in self._open else 0
        if len(self._open) >= _DEEPEST:
            raise self._refusal(f"the XML is nested more than {_DEEPEST} levels deep.", "Simplify it.")
        if self._formula_size > _MOST_IN_A_FORMULA or (self._formula_size and self._child_counts[-1] > _MOST_TERMS):
            raise self._refusal("this formula is too long.", "Split it among several assignment rules.")
        self._open.append(tag)
        self._child_counts.append(0)

    def _end(self, name: str) -> None:
        if self._is_in_outer_annotation() and self._child_counts[-1]:
            self._annotation_ends.append(self._parser.CurrentByteIndex)
        self._open.pop()
        self._child_counts.pop()

    def _is_in_outer_annotation(self) -> bool:
        return self._open[-1:] == ["annotation"] and self._open.count("annotation") == 1
