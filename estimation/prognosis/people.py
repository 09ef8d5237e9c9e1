"""The people of a source, each with their time of starting and their covariates, and the groups that they fall in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.histories import Histories
from estimation.sources.extracts import SMALLEST_GROUP

ALL, AT_MEANS = "all", "mean covariates"

_MOST_CROSSED = 60
_INSTANT = 1e-9  # of the longest follow-up


@dataclass(frozen=True)
class Group:
    """A kind of person: a stratum, and a value for each effect. Its ``members`` are those who began as that."""

    label: str
    stratum: int
    covariates: NDArray
    members: NDArray | None = None


class People:
    """``intervals`` are those of their follow-up, and ``owners`` has the index of each one's person."""

    def __init__(self, source: Histories) -> None:
        self._source, self.intervals = source, source.intervals.take(source.intervals.weights > 0)
        persons, beginnings = source.persons_of(self.intervals)
        _, self.firsts, self.owners = np.unique(persons, return_index=True, return_inverse=True)
        self.starts, self.lengths = beginnings[self.firsts], np.zeros(len(self.firsts))
        np.maximum.at(self.lengths, self.owners, self.intervals.ends - self.starts[self.owners])

    def __len__(self) -> int:
        return len(self.firsts)

    @cached_property
    def change_kind(self) -> bool:
        """Whether anyone's covariates or stratum change during their follow-up."""
        intervals, firsts = self.intervals, self.firsts[self.owners]
        has_moved = np.any(intervals.strata != intervals.strata[firsts])
        return bool(has_moved or np.any(intervals.covariates != intervals.covariates[firsts]))

    def latest(self, owners: NDArray, times: NDArray, chosen: NDArray, elapsed: float) -> NDArray:
        """Return for each ``chosen`` person the index of their last entry by so long after their start, or their first.

        The entries have ``owners`` and ``times``, and each person has one.
        """
        longest = self.lengths.max() or 1.0
        keys = 3 * owners + (times - self.starts[owners]) / longest  # a person's lie apart from the next one's
        order = np.argsort(keys, kind="stable")
        found = np.searchsorted(keys[order], 3 * chosen + min(elapsed / longest, 1.0) + _INSTANT, side="right") - 1
        return order[np.maximum(found, np.searchsorted(keys[order], 3 * chosen - 0.5))]

    def kinds(self) -> list[Group]:
        """Return each stratum at the mean covariates, and at each value of one column at a time."""
        strata, splits = self._strata(), [group for split in self._splits() for group in split]
        splits = [group for group in splits if group.members is None or group.members.sum() >= SMALLEST_GROUP]
        means = np.zeros(len(self._source.effects))
        if not self._source.chain.strata[0]:
            return [Group(AT_MEANS if len(means) else ALL, 0, means), *splits]
        if len(strata) * len(splits) > _MOST_CROSSED:
            return strata
        return strata + [
            Group(f"{stratum.label}, {group.label}", stratum.stratum, group.covariates)
            for stratum in strata
            for group in splits
        ]

    def publishable_groups(self) -> dict[str, NDArray]:
        """Return the members of groups that single nobody out, alone or when taken from the total."""
        if len(self) < SMALLEST_GROUP:
            return {}
        groups = {ALL: np.ones(len(self), dtype=bool)}
        for split in (self._strata(), *self._splits()):
            members = {group.label: group.members for group in split if group.members is not None}
            shown = [label for label, is_member in members.items() if is_member.sum() >= SMALLEST_GROUP]
            if shown and 0 < len(self) - sum(members[label].sum() for label in shown) < SMALLEST_GROUP:
                shown.remove(min(shown, key=lambda label: members[label].sum()))
            groups |= {label: members[label] for label in shown if not members[label].all()}
        return groups

    def _strata(self) -> list[Group]:
        groups, means = [], np.zeros(len(self._source.effects))
        for stratum in np.unique(self.intervals.strata).tolist():
            label = ", ".join(f"{name} = {level}" for name, level in self._source.chain.strata[stratum].items())
            groups.append(Group(label, stratum, means, self.intervals.strata[self.firsts] == stratum))
        return groups

    def _splits(self) -> Iterator[list[Group]]:
        """Yield the groups of each column: its levels, its two numbers, or else its quartiles."""
        effects = self._source.effects
        for column, is_numeric in dict.fromkeys((effect.of, effect.level is None) for effect in effects):
            is_of_column = np.array([(effect.of, effect.level is None) == (column, is_numeric) for effect in effects])
            column_effects = [effect for effect, is_chosen in zip(effects, is_of_column, strict=True) if is_chosen]
            values = self.intervals.covariates[:, is_of_column]
            patterns = pd.DataFrame(values).drop_duplicates().to_numpy()
            has_members = not is_numeric or len(patterns) <= 2
            if not has_members:
                numbers = np.quantile(_number(column_effects[0], values[self.firsts, 0]), [0.25, 0.75])
                rounded = np.unique([float(f"{number:.3g}") for number in numbers])
                patterns = np.column_stack([effect.scaled(rounded) for effect in column_effects])
            groups = []
            for pattern in sorted(patterns, key=lambda pattern: pattern[::-1].tolist()):
                covariates = np.zeros(len(effects))
                covariates[is_of_column] = pattern
                members = np.all(values[self.firsts] == pattern, axis=1) if has_members else None
                groups.append(Group(f"{column} = {_value_text(column_effects, pattern)}", 0, covariates, members))
            yield groups


def _number(effect: Effect, scaled: NDArray) -> NDArray:
    return scaled * effect.span + effect.mean


def _value_text(effects: list[Effect], pattern: NDArray) -> str:
    if effects[0].level is None:
        number = float(_number(effects[0], pattern[0]))
        return f"{number if abs(number) > 1e-9 * effects[0].span else 0:.6g}"
    levels = [effect.level for effect, value in zip(effects, pattern, strict=True) if _number(effect, value) > 0.5]
    return " and ".join(dict.fromkeys(map(str, levels or [effects[0].reference])))
