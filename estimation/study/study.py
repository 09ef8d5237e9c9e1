"""A study: a model, what is unknown about it, and the observations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from estimation.observations.events.event_log import EventLog
from estimation.observations.kinds import readers
from estimation.observations.multistate.histories import Histories
from estimation.observations.observation import Observation
from estimation.observations.path_observation import PathObservation
from estimation.observations.records import Records
from estimation.observations.series.series import Series
from estimation.observations.stays.stays import Stays
from estimation.observations.visits.visits import Visits
from estimation.parameters.block import ParameterBlock
from estimation.parameters.column import Driver
from estimation.parameters.priors import Prior
from estimation.parameters.scalar import Scalar
from estimation.parameters.varying.random_walk import RandomWalk
from estimation.parameters.varying.season import Season
from estimation.reading.times import Clock
from estimation.sources.extracts import Extract
from estimation.study.derived import Derived
from estimation.study.groups import series_by_entry, warnings_of_groups
from estimation.study.plans import Planning
from estimation.study.process_options import ProcessOptions
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.reading.data_files import DataFile
from simulators.reading.record import Record

STUDY_FORMAT = 1

NUTS, HMC = "nuts", "hmc"


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings. ``draws`` and ``tune`` are for each chain.

    The ``engine`` "pymc" has PyTensor compile the ``pymc.Model``. "compiled" is the same density, ready made.
    The ``algorithm`` "nuts" makes as many draws as is said here. "hmc" tunes and draws for as long as it needs,
    and is that of a study which sets none of ``draws``, ``tune`` and ``target_accept``.
    """

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    target_accept: float = 0.9
    engine: str = "compiled"
    algorithm: str = NUTS


@dataclass(frozen=True)
class Study:
    """A checked study. Get one from :func:`epicalib.load_study`.

    Attributes
    ----------
    model
        With the study's numbers, ties and objective, and each estimated parameter at its prior's median.
    fixed
        The names that the study or ``values`` gives a number.
    planned_controls
        The controls that the plan may move, or None if the study asks for no plan.
    document, originals
        The study and its files as they were read.
    extracts
        What a results folder keeps of each source, by the keys that lead to it.
    earlier_warnings
        In a results folder's study, what was said of the original files and cannot be seen in their extracts.
    sources
        How each source was read, by the keys that lead to it, such as ``series.cases``.
    drivers, seasons, spreads
        The parameters that follow a column of data; the period of each seasonal one; the sd of each pooled one.
    other_blocks
        The parameters that vary in a way which has no field of its own.
    other_observations
        The sources of data whose kind has no field of its own.
    averages_forecasts
        Whether a forecast is the average of the model's and a statistical one.
    """

    name: str
    description: str
    file: str
    model: Model
    priors: Mapping[str, Prior]
    walks: Mapping[str, RandomWalk]
    fixed: frozenset[str]
    clock: Clock
    series: tuple[Series, ...]
    records: tuple[Records, ...]
    visits: tuple[Visits, ...]
    planned_controls: tuple[str, ...] | None
    sampling: Sampling
    seed: int | None
    document: Mapping[str, Any]
    originals: Mapping[str, DataFile]
    sources: Mapping[str, Record] = field(default_factory=dict)
    drivers: Mapping[str, Driver] = field(default_factory=dict)
    seasons: Mapping[str, float] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    spreads: Mapping[str, float | Prior] = field(default_factory=dict)
    region: str | None = None
    planning: Planning = field(default_factory=Planning)
    extracts: Mapping[tuple[str, ...], Extract] = field(default_factory=dict, repr=False)
    earlier_warnings: tuple[str, ...] = ()
    other_blocks: tuple[ParameterBlock, ...] = ()
    other_observations: tuple[Observation, ...] = ()
    process: ProcessOptions = field(default_factory=ProcessOptions)
    averages_forecasts: bool = False

    @property
    def blocks(self) -> list[ParameterBlock]:
        """Every parameter that is estimated or that varies, in whatever way."""
        quantities = {**self.model.parameters, **self.model.states}
        scalars = [Scalar(name, prior, quantities[name].description) for name, prior in self.priors.items()]
        seasons = [Season(name, period) for name, period in self.seasons.items()]
        return [*scalars, *self.walks.values(), *self.drivers.values(), *seasons, *self.other_blocks]

    @property
    def curves(self) -> list[str]:
        """The model's inputs that are curves over time, whether estimated or known."""
        return [block.name for block in self.blocks if block.is_curve]

    @property
    def step_lengths(self) -> dict[str, float]:
        """For each parameter that takes random steps, such as a walk, the time from one to the next."""
        return {block.name: block.step_length for block in self.blocks if block.step_length is not None}

    @property
    def observations(self) -> tuple[Observation, ...]:
        """Every source of data, of whatever kind."""
        return (*self.series, *self.records, *self.visits, *self.other_observations)

    @property
    def path_observations(self) -> list[PathObservation]:
        """Those that scatter about the model's path. Without any, a fit gives rates and no path."""
        return [observation for observation in self.observations if isinstance(observation, PathObservation)]

    @property
    def is_filtered(self) -> bool:
        """Whether a filter gives its likelihood. Records alone have the Markov chain's own, and need none."""
        return self.process.uses_filter and bool(self.path_observations)

    @property
    def is_corrected(self) -> bool:
        """Whether the particle filter may correct the moment filter."""
        return self.is_filtered and self.process.is_stochastic and self.process.filter != "moments"

    @property
    def filtered_rates(self) -> list[str]:
        """The rates that are states of the filter."""
        if not self.is_filtered or self.process.sample_knots:
            return []
        with_knots = rates_with_knots(self.model, self.observations, self.blocks)
        return [block.name for block in self.blocks if block.name not in with_knots and block.as_filtered_rate()]

    @property
    def estimated(self) -> list[str]:
        """The model's inputs that are to be estimated."""
        return [block.name for block in self.blocks if block.unknowns]

    @property
    def stays(self) -> list[Stays]:
        return [records for records in self.records if isinstance(records, Stays)]

    @property
    def histories(self) -> list[Histories]:
        """The stays and the visits."""
        return [*self.stays, *self.visits]

    @property
    def event_log(self) -> EventLog | None:
        return next((records for records in self.records if isinstance(records, EventLog)), None)

    @property
    def end(self) -> float:
        """The end of the data, in model time."""
        return max((observation.data_end for observation in self.observations), default=0.0)

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.earlier_warnings, *self.model.warnings]
        of_groups = {series.source_key for series in self.series if series.part is not None}
        for key, record in self.sources.items():
            warnings += () if key in of_groups else record.warnings
        for observation in self.observations:
            warnings += () if observation.source_key in of_groups else observation.warnings
        for parts in series_by_entry(self.series).values():
            warnings += warnings_of_groups(parts, self.sources)
        return list(dict.fromkeys(warnings))

    def value_of(self, name: str) -> float:
        """Return the number that an entry of [parameters] gives, though it is a state with stages, or has levels."""
        strata = self.model.strata
        for candidate in (name, f"{name}_shared", f"{name}_initial"):
            first = strata.parts(strata.elements(candidate)[0])[0]
            if first in self.model.inputs:
                return self.model.inputs[first]
        raise KeyError(name)

    def describe_row(self, place: int) -> str:
        """Name an observed row, given its place among those of all the path's observations, and say where it is."""
        for observation in self.path_observations:
            seen = observation.observed()
            if place < len(seen.times):
                when = f"t = {seen.times[place]:g}"
                if self.clock.origin is not None:
                    when += f", {self.clock.day_ending(seen.times[place])}"
                return f"the {seen.values[place]:g} of {seen.kind} {seen.name!r} at {when} ({seen.place(place)})"
            place -= len(seen.times)
        raise IndexError(place)

    def without_files(self) -> Study:
        """Return a copy that is light to send: it has the rows that were read, and not the files."""
        return replace(self, originals={name: file.without_content() for name, file in self.originals.items()})

    def describe(self) -> dict[str, Any]:
        """Return the data as they were read: the result of ``epicalib check``."""
        return data_by_kind(self, lambda observation: observation.describe())


def rates_with_knots(model: Model, observations: Iterable[Observation], blocks: Iterable[ParameterBlock]) -> set[str]:
    """Return names that no filter can take as a state: records need a rate's knots, and an initial state its first."""
    records = [source for source in observations if not isinstance(source, PathObservation)]
    names = {name for source in records for name in source.inputs_used(model)}
    at_start = names_in(*model.initial_expressions.values())
    for block in blocks:
        rate = block.as_filtered_rate()
        if rate is not None and rate.half_life is not None and block.name in at_start:
            names.add(block.name)
    return names


def data_by_kind(study: Study, entry_of: Callable[[Observation], dict[str, Any]]) -> dict[str, Any]:
    """Return how the files were read, and an entry for each source under the keys that it has in the study."""
    data: dict[str, Any] = {
        "start": study.clock.start_date,
        "time_unit": study.model.time_unit,
        "sources": {name: record.to_dict() for name, record in study.sources.items()},
    }
    for kind, reader in readers().items():
        entries = {source.name: entry_of(source) for source in study.observations if source.kind == kind}
        data[kind] = entries if reader.has_names else entries.get(kind)
    return data


def observation_fields(observations: Iterable[Observation]) -> dict[str, Any]:
    """Sort sources of data into a study's fields: the first release gave its kinds three fields."""
    fields: dict[str, Any] = {"series": (), "records": (), "visits": (), "other_observations": ()}
    for observation in observations:
        if isinstance(observation, Series):
            fields["series"] += (observation,)
        elif isinstance(observation, Records):
            fields["records"] += (observation,)
        elif isinstance(observation, Visits):
            fields["visits"] += (observation,)
        else:
            fields["other_observations"] += (observation,)
    return fields


def block_fields(blocks: Iterable[ParameterBlock]) -> dict[str, Any]:
    """Sort varying parameters into a study's fields: the first release gave three kinds a field each."""
    fields: dict[str, Any] = {"walks": {}, "drivers": {}, "seasons": {}, "other_blocks": ()}
    for block in blocks:
        if isinstance(block, RandomWalk):
            fields["walks"][block.name] = block
        elif isinstance(block, Driver):
            fields["drivers"][block.name] = block
        elif isinstance(block, Season):
            fields["seasons"][block.name] = block.period
        else:
            fields["other_blocks"] += (block,)
    return fields
