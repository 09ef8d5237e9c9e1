"""Matching the labels in a file to the levels of a dimension: as equal texts, or else as bands of age."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from simulators.errors import InputError, listed, nearest
from simulators.language.arrays.bands import Band, band_of, bands_of, is_total, is_unknown, plain_label

_LIFETIME = 100  # a file that goes this far has everybody, though its last band is closed


@dataclass
class LevelMatch:
    """What each label is to the levels. A label is in just one of ``covers`` to ``unmatched``.

    Attributes
    ----------
    covers
        Labels that are one whole level or several, with those levels.
    within
        Labels that are a part of one level, with that level. Its other parts are to be joined with them.
    straddles
        Labels that reach across a level's edge, with the levels that they touch.
    totals, subtotals
        Labels for everybody, and bands that other labels fill, such as "0-14" beside "0-4" and "5-14".
    outside, unmatched
        Bands that touch no level, and texts that are no level and no band.
    """

    levels: tuple[str, ...]
    covers: dict[str, tuple[str, ...]] = field(default_factory=dict)
    within: dict[str, str] = field(default_factory=dict)
    straddles: dict[str, tuple[str, ...]] = field(default_factory=dict)
    totals: list[str] = field(default_factory=list)
    subtotals: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    outside: list[str] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)
    label_bands: dict[str, Band] = field(default_factory=dict)
    level_bands: dict[str, Band] = field(default_factory=dict)
    mended: dict[str, Band] = field(default_factory=dict)

    @property
    def touched(self) -> dict[str, tuple[str, ...]]:
        """The levels of each label that has any, totals aside."""
        return self.covers | {label: (level,) for label, level in self.within.items()} | self.straddles

    @property
    def absent(self) -> list[str]:
        """The levels that no label touches."""
        reached = set(itertools.chain.from_iterable(self.touched.values()))
        return [level for level in self.levels if level not in reached]

    def warnings(self) -> list[str]:
        """Return the :meth:`doubts`, and say what is left out."""
        left_out = [*self.outside, *self.unmatched, *self.unknown]
        if not left_out:
            return self.doubts()
        return [*self.doubts(), f"these belong to no level, and are left out: {listed(map(repr, left_out))}."]

    def doubts(self) -> list[str]:
        """Say what was mended, and where the last band falls short."""
        warnings = []
        if self.mended:
            readings = listed(f"{label!r} as {band}" for label, band in self.mended.items())
            warnings.append(f"a spreadsheet seems to have turned bands into dates. They are read back: {readings}.")
        for level, gaps in self._gaps().items():
            if gaps[-1].is_open and gaps[-1].low < _LIFETIME:
                warnings.append(f"the ages end below {gaps[-1].low:g}, so the level {level!r} has nobody older.")
        return warnings

    def faults(self, *, complete: bool = True, splitting: bool = False, sparse: bool = False) -> list[str]:
        """Name overlaps; if ``complete``, absent levels; unless ``splitting``, bands across an edge; and gaps.

        A file that is ``sparse`` leaves out the ages whose counts are zero, so it may have gaps.
        """
        touched = self.touched
        faults = []
        if pairs := overlaps(self.level_bands):
            faults.append(f"the model's levels overlap: {listed(pairs)}")
        if pairs := overlaps({label: band for label, band in self.label_bands.items() if label in touched}):
            faults.append(f"these overlap: {listed(pairs)}")
        if self.straddles and not splitting:
            cuts = (f"{label!r} ({', '.join(levels)})" for label, levels in self.straddles.items())
            faults.append(f"these reach across the edge of a level: {listed(cuts)}")
        gaps = [f"{gap} of {level!r}" for level, gaps in self._gaps().items() for gap in gaps if not gap.is_open]
        if gaps and not sparse:
            faults.append(f"these ages are missing: {listed(gaps)}")
        if self.absent and (complete or not (touched or self.totals)):
            faults.append(f"nothing matches {listed(map(repr, self.absent))}")
        if faults and self.unmatched:
            faults.append(f"these are no level: {listed(map(repr, self.unmatched))}")
        return faults

    def require(
        self, place: str, source: str, *, complete: bool = True, splitting: bool = False, sparse: bool = False
    ) -> None:
        """Raise one message for all the :meth:`faults`. ``source`` names the labels, as "the ages in a.csv"."""
        faults = self.faults(complete=complete, splitting=splitting, sparse=sparse)
        if not faults:
            return
        remedy = "Give the model levels that the file's labels fit, or correct the file."
        if self.unmatched and self.absent:
            label = self.unmatched[0]
            level = nearest(label, self.absent) or self.absent[0]
            remedy += f' Or say which level a label belongs to: levels = {{ "{label}" = "{level}" }}'
        cause = f"{source} do not fit the levels {listed(self.levels)}: {'; '.join(faults)}."
        raise InputError.at(place, cause, remedy)

    def _gaps(self) -> dict[str, list[Band]]:
        """Return the ages that are missing from each level that is there in part."""
        touched, gaps = self.touched, {}
        for level, band in self.level_bands.items():
            labels = [label for label, levels in touched.items() if level in levels]
            has_only_bands = labels and all(label in self.label_bands for label in labels)
            if has_only_bands and (missing := band.gaps(self.label_bands[label] for label in labels)):
                gaps[level] = missing
        return gaps


def overlaps(bands: Mapping[str, Band]) -> list[str]:
    """Name the neighbours among these bands that share an age."""
    ordered = sorted(bands, key=bands.__getitem__)
    pairs = itertools.pairwise(ordered)
    return [f"{first!r} and {second!r}" for first, second in pairs if bands[first].shared_with(bands[second])]


def match_levels(labels: Iterable[str], levels: Sequence[str], renamed: Mapping[str, str] | None = None) -> LevelMatch:
    """Say what each of a file's labels is to a dimension's levels. Nothing is refused until ``require``.

    ``renamed`` is a user's ``levels``: from a label to a level or a band, or from a band to a level that has a name.
    """
    renamed = {plain_label(label): target for label, target in (renamed or {}).items()}
    names = {label: renamed.get(plain_label(label), label) for label in labels}
    match = LevelMatch(tuple(levels), level_bands=_level_bands(levels, renamed))
    by_plain_name = {plain_label(level): level for level in levels}
    equal = {label: name if name in levels else by_plain_name.get(plain_label(name)) for label, name in names.items()}
    if match.level_bands:
        _read_bands(match, names, equal)
    parts = {band for label, band in match.label_bands.items() if not is_total(names[label])}
    for label, name in names.items():
        band, level = match.label_bands.get(label), equal[label]
        if level is None and is_total(name):
            match.totals.append(label)
        elif band is not None and _is_filled(band, parts):
            match.subtotals.append(label)
        elif band is not None:
            _place_band(match, label, band)
        elif level is not None and list(equal.values()).count(level) > 1:
            match.within[label] = level
        elif level is not None:
            match.covers[label] = (level,)
        elif is_unknown(name):
            match.unknown.append(label)
        else:
            match.unmatched.append(label)
    return match


def _level_bands(levels: Sequence[str], renamed: Mapping[str, str]) -> dict[str, Band]:
    """Return each level's band, or none unless all have one. A level with a name has that of the bands it is given."""
    bands = bands_of(levels)
    given = bands_of(list(renamed))
    for level in levels:
        parts = [band for label, band in given.items() if plain_label(renamed[label]) == plain_label(level)]
        if parts and level not in bands:
            whole = Band(min(parts).low, max(part.high for part in parts))
            if not whole.gaps(parts):
                bands[level] = whole
    return {level: bands[level] for level in levels} if len(bands) == len(levels) else {}


def _read_bands(match: LevelMatch, names: Mapping[str, str], equal: Mapping[str, str | None]) -> None:
    as_written = bands_of(list(names))
    numbered = {label: level for label, level in equal.items() if level and label.isdecimal() and names[label] != label}
    if any(
        label in as_written and not match.level_bands[level].holds(as_written[label])
        for label, level in numbered.items()
    ):
        # They are codes, such as 1, 2 and 3, though the first looks like an age in its level.
        as_written = {label: band for label, band in as_written.items() if label not in numbered}
    as_renamed = bands_of(list(dict.fromkeys(names.values())))
    for label, name in names.items():
        level, band = equal[label], as_renamed.get(name)
        if level is not None and name != label:
            # Given to a level by the user: it keeps its own ages if they lie in the level, to be weighted by them.
            written_band = as_written.get(label)
            band = written_band if written_band and match.level_bands[level].holds(written_band) else None
        elif level is not None and (band is None or set(match.levels) <= set(equal.values())):
            band = match.level_bands[level]
        if band is None:
            continue
        match.label_bands[label] = band
        if level is None and band_of(name) is None:
            match.mended[label] = band


def _is_filled(band: Band, parts: set[Band]) -> bool:
    inside = [part for part in parts if part != band and band.holds(part)]
    return bool(inside) and not band.gaps(inside)


def _place_band(match: LevelMatch, label: str, band: Band) -> None:
    touched = {level: ages for level, ages in match.level_bands.items() if ages.shared_with(band)}
    if not touched:
        match.outside.append(label)
    elif all(map(band.holds, touched.values())) and not band.gaps(touched.values()):
        match.covers[label] = tuple(touched)
    elif len(touched) == 1 and next(iter(touched.values())).holds(band):
        match.within[label] = next(iter(touched))
    else:
        match.straddles[label] = tuple(touched)
