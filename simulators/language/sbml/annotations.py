"""The keys of a model file that SBML has no word for, and that an exported file keeps in its annotations."""

from __future__ import annotations

import libsbml

NAMESPACE = "urn:epicalib:sbml:1"
TAG = "flags"


def flags_of(element: libsbml.SBase) -> set[str]:
    """Return those of ``round``, ``signed``, ``infected`` and ``net`` that an element is marked with."""
    annotation = element.getAnnotation()
    children = [annotation.getChild(i) for i in range(annotation.getNumChildren())] if annotation else []
    return {
        child.getAttrName(i)
        for child in children
        if child.getURI() == NAMESPACE and child.getName() == TAG
        for i in range(child.getAttributesLength())
        if child.getAttrValue(i) == "true"
    }
