"""Which disease some words name: those that a user gives, or those of a file."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from estimation.drafting import layouts
from estimation.drafting.diseases import Disease, diseases, names_without_preset
from simulators.errors import InputError, listed, nearest
from simulators.reading.tables import Table
from simulators.reading.texts import unaccented, words

_DISEASE_COLUMN = re.compile(
    r"diseases?|pathogens?|enfermedad|patogeno|doenca|agravo|maladie|pathogene|malattia|krankheit|erreger|penyakit"
)
# Such a column may name the disease, or hold something else, such as "severe".
_LOOSER_COLUMN = re.compile(r"virus|organism|agent|condition|illness|diagnos\w+|evento?")
_ALSO_PLACES = ("corona", "sari", "mers")
_MOST_TEXTS = 200


@dataclass(frozen=True)
class Mention:
    """A ``word`` that names a disease, and its ``place`` in the file. ``disease`` is None if it has no preset."""

    word: str
    place: str
    disease: Disease | None


def disease_named(name: str) -> Disease:
    """Return the preset that a user asks for, by any of its names."""
    by_alias = {_phrase(known): disease for known, disease in diseases().items()}
    for disease in diseases().values():
        by_alias |= {_phrase(word): disease for word in disease.words}
    wanted = _phrase(name)
    if wanted in by_alias:
        return by_alias[wanted]
    mentions = mentions_in([name], "disease")
    if len(mentions) == 1 and mentions[0].disease is not None:  # as in "COVID-19" or "dengue fever"
        return mentions[0].disease
    remedy = f"Choose from: {', '.join(diseases())}. "
    remedy += 'With `disease="other"`, fix what you know, as in `values={"latent_period": 5}`.'
    if not mentions and (close := nearest(wanted, by_alias)):
        remedy = f"Did you mean {by_alias[close].name!r}? {remedy}"
    raise InputError.at("disease", f"there is no preset for {name!r}.", remedy)


def mentions_in(texts: Iterable[str], place: str) -> list[Mention]:
    """Return a mention for each disease that these texts name."""
    found: dict[str, Mention] = {}
    for text in texts:
        phrase = f" {_phrase(text)} "
        for name in names_without_preset():
            if f" {name} " in phrase:
                found.setdefault(name, Mention(name, place, None))
                phrase = phrase.replace(f" {name} ", " | ")
        for disease in diseases().values():
            named = [word for word in disease.words if f" {_phrase(word)} " in phrase]
            named += [stem for stem in disease.stems if stem in phrase]
            if named:
                found.setdefault(disease.name, Mention(named[0], place, disease))
    return list(found.values())


def mentions_in_file(table: Table, fitted: Iterable[str], source: Mapping[str, Any], stem: str) -> list[Mention]:
    """Return the diseases that the most telling part of a file names. ``fitted`` are the columns that are fitted.

    A file on several diseases may name them all, so what was chosen from it says more than its name does.
    """
    chosen = [*mentions_in(fitted, "a column's name"), *_in_rows(table, source.get("where", {}))]
    sheet = mentions_in([table.record.sheet, str(source.get("member", ""))], "the sheet's name")
    whole = [*mentions_in([stem], "the file's name"), *mentions_in(table.record.titles, "a title")]
    mentions = chosen or sheet or whole or mentions_in(table.headers, "a column's name")
    distinct: dict[str, Mention] = {}
    for mention in mentions:
        distinct.setdefault(mention.disease.name if mention.disease else mention.word, mention)
    return list(distinct.values())


def described(mentions: Iterable[Mention]) -> str:
    return listed(repr(mention.word) for mention in mentions)


def _in_rows(table: Table, where: Mapping[str, Any]) -> list[Mention]:
    mentions = mentions_in(layouts.indicator_names(table), "the rows")
    for name, wanted in where.items():
        values = wanted if isinstance(wanted, list | tuple) else [wanted]
        texts = [str(value) for value in values if _phrase(str(value)) not in _ALSO_PLACES]
        mentions += mentions_in([*texts, name], "the rows chosen")
    for position, header in enumerate(table.headers):
        is_of_diseases = any(map(_DISEASE_COLUMN.fullmatch, words(header)))
        if not (is_of_diseases or any(map(_LOOSER_COLUMN.fullmatch, words(header)))):
            continue
        column = table.column_at(position)
        for text in column.texts[~column.missing_texts][:_MOST_TEXTS]:
            named = mentions_in([text], "the rows")
            if not named and is_of_diseases and len(words(header)) == 1 and re.search(r"[^\W\d_]{4}", text):
                named = [Mention(text, "the rows", None)]
            mentions += named
    return mentions


@functools.lru_cache(maxsize=2**12)
def _phrase(text: str) -> str:
    """Return the words and numbers in small letters, so that "SARS-CoV-2" and "FluCases" can be looked through."""
    text = re.sub(r"(?i)(?<![a-z])(cov|covid|ncov|mpox)(?![a-z])", lambda match: match[0].lower(), text)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unaccented(spaced)))
