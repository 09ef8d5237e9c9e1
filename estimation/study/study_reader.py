"""A study's keys become a Study, in the order in which its parts depend on each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from estimation.observations.kinds import ObservationReader, ReadingContext, readers, readers_named_first
from estimation.observations.observation import Observation
from estimation.observations.path_observation import PathObservation
from estimation.observations.series.by_stratum import with_strata_written_out
from estimation.parameters.arrays import formulas_over_levels
from estimation.parameters.column import Driver, read_driver
from estimation.parameters.given_values import look_up
from estimation.parameters.reader import check_new_names, read_parameters
from estimation.reading.times import Clock
from estimation.sources.extracts import Extract, number_extract
from estimation.sources.files import Files, renamed_files
from estimation.sources.moments import read_moment
from estimation.sources.part_rows import PART
from estimation.study.base_model import read_base_model
from estimation.study.census import with_censuses_written_out
from estimation.study.decisions import check_scenarios, with_study_decision
from estimation.study.derived import read_derived
from estimation.study.drivers_by_level import with_drivers_written_out
from estimation.study.filter_choice import check_filter, filter_suits
from estimation.study.groups import settle_groups, without_values
from estimation.study.plans import PLANNING_KEYS, Planning, read_planning
from estimation.study.process_options import FILTER_KEYS, ProcessOptions, read_process_options, why_not_counts
from estimation.study.span import read_clock, up_to_as_of
from estimation.study.starting_priors import starting_priors
from estimation.study.study import HMC, STUDY_FORMAT, Sampling, Study, block_fields, observation_fields
from estimation.study.switch_times import check_switch_times
from simulators.language import entries
from simulators.language.decision_parts import DECISION_TABLES
from simulators.language.expressions import Formula, names_in
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section
from simulators.reading.data_files import DataFile
from simulators.schedules import named_controls

_KEYS = (
    "format",
    "name",
    "description",
    "model",
    "process",
    "start",
    "end",
    "as_of",
    "seed",
    "by",
    "regions",
    "region",
    "earlier_warnings",
    "parameters",
    "derived",
    "control",
    "forecast",
    "sampler",
)
_STOCHASTIC_TUNE = 500  # a filter's gradient is costly, and it leaves few unknowns to tune for
_MOST_STEPS = 1_000_000


class StudyReader:
    """``opened`` holds files that were read before. With a ``cutoff``, nothing later than that model time is seen."""

    def __init__(
        self,
        top: Section,
        folder: Path,
        values: Mapping[str, float],
        opened: dict[str, DataFile] | None = None,
        cutoff: float | None = None,
    ) -> None:
        self.problems, self.values, self.cutoff = top.problems, values, cutoff
        check_keys(top)
        entries.check_format(top, STUDY_FORMAT)
        self.base_model = read_base_model(top, folder)
        time_unit, dimensions = self.base_model.time_unit, self.base_model.strata.dimensions
        self.files = Files(folder, opened, read_region(top), read_moment(top, "as_of"), time_unit)
        top, self._warnings = with_strata_written_out(top, dimensions, self.files)
        top, of_drivers = with_drivers_written_out(top, dimensions, self.files)
        self._warnings += of_drivers
        self._as_written = top.data
        self.top = top = with_censuses_written_out(top, DAYS_PER_UNIT[time_unit])
        self.parameters = read_parameters(
            top.table("parameters"), self.base_model, self.files, formulas_over_levels(top)
        )
        self.process = read_process_options(top, bool(self.parameters.estimated_curves))
        self.planning = Planning()
        self.planned_controls = self._read_control()
        entries.check_references(self.model, self.problems)
        self.parameters.model = with_study_decision(self.model, top)
        self.model_is_sound = not len(self.problems)
        if self.parameters.spreads and "by" not in top:
            cause = "only regions can be pooled, and the study has none."
            top.table("parameters").complain(
                next(iter(self.parameters.spreads)), cause, 'Add by = "column" at the top.'
            )
        self.extracts: dict[tuple[str, ...], Extract] = {}
        self.observations: list[Observation] = []
        self.whole_clock: Clock | None = None

    @property
    def model(self) -> Model:
        return self.parameters.model

    def read(self) -> Study:
        top, sources = self.top, self._open_sources()
        check_new_names(top.table("parameters"), self.base_model, self.parameters, self._names_used(sources))
        self.whole_clock = read_clock(top, sources, self.model.time_unit, self.cutoff)
        clock = up_to_as_of(top, self.whole_clock, self.files.as_of)
        self._settle_values(clock)
        self._finish([source for source in sources if source.observes_path], clock)
        self._settle_groups(sources)
        automatic = self._settle_priors()
        self._finish([source for source in sources if not source.observes_path], clock)
        process = replace(self.process, filters_rates=filter_suits(self.parameters, self.observations))
        sampling, seed = _read_sampling(top.table("sampler"), process), top.count("seed", least=0)
        name, description = top.text("name") or Path(top.file).stem, top.text("description") or ""
        earlier_warnings = (*top.texts("earlier_warnings"), *self.parameters.warnings, *self._warnings)
        averages_forecasts = _read_averaging(top.table("forecast"))
        self.problems.raise_if_any()
        assert clock is not None
        priors, pooled_levels = self.parameters.scalars_and_pools()
        study = Study(
            name=name,
            description=description,
            file=top.file,
            model=self.model,
            priors=priors,
            walks={},
            fixed=frozenset(self.parameters.fixed),
            clock=clock,
            planned_controls=self.planned_controls,
            sampling=sampling,
            seed=seed,
            document={},
            originals={},
            spreads=self.parameters.spreads,
            region=None if self.files.region is None else self.files.region[1],
            planning=self.planning,
            extracts=self.extracts,
            earlier_warnings=earlier_warnings,
            process=process,
            other_blocks=tuple(pooled_levels),
            averages_forecasts=averages_forecasts,
            **observation_fields(self.observations),
        )
        return self._completed(study, automatic)

    def _open_sources(self) -> list[ObservationReader]:
        sources = [
            reader(name, section, self.model, self.files)
            for reader in readers_named_first()
            for name, section in reader.sections(self.top).items()
        ]
        if not sources:
            *headings, last_heading = (reader.heading() for reader in readers_named_first())
            self.top.complain(None, "the study has no data.", f"Add {', '.join(headings)} or {last_heading}.")
        return sorted(sources, key=lambda source: source.position)

    def _finish(self, sources: list[ObservationReader], clock: Clock | None) -> None:
        for source in sources:
            context = ReadingContext(
                top=self.top,
                clock=clock,
                whole_clock=self.whole_clock,
                parameters=self.parameters,
                model_is_sound=self.model_is_sound,
                earlier=tuple(self.observations),
                is_stochastic=self.process.is_stochastic,
                is_filtered=self.process.uses_filter or self.parameters.prefers_filter,
            )
            with self.problems.collecting():
                if (finished := source.finish(context)) is not None:
                    observation, extract = finished
                    _check_name(observation, self.observations, source.section)
                    if self.process.uses_filter and isinstance(observation, PathObservation):
                        _check_filter_takes(observation, source.section)
                    self.observations.append(observation)
                    self._keep(source.section, extract)

    def _settle_groups(self, sources: list[ObservationReader]) -> None:
        """Leave out the totals that would count people twice, and the groups that have no values."""
        parts = [source for source in sources if PART in source.section]
        if not parts or len(self.problems):
            return
        errors = self.top.table("parameters").data.keys() - self._as_written.get("parameters", {}).keys()
        self.observations, warnings = settle_groups(self.observations, self.model, errors)
        self._warnings += warnings + without_values(parts, self.observations, self.problems)
        kept = {observation.source_key for observation in self.observations}
        series = dict(self._as_written["series"])
        for source in sources:
            if source.kind == "series" and (key := ".".join(source.section.path)) not in kept:
                del series[source.name], self.files.records[key], self.files.names[source.section.path]
                self.extracts.pop(source.section.path, None)
                self.parameters.fix(dict.fromkeys(source.names_used() & errors, 1.0))
        self._as_written = {**self._as_written, "series": series}

    def _completed(self, study: Study, automatic: dict[str, Any]) -> Study:
        """Add what needs to know where the data end."""
        top, blocks = self.top, [*study.other_blocks, *self.parameters.varying.values(), *self._drivers(study)]
        study = replace(study, model=self.model, **block_fields(blocks))
        derived = read_derived(top.table("derived"), self.model, study.clock, study.end, set(study.curves))
        for block in blocks:
            block.check_span(study.end, self.problems)
        if self.process.is_stochastic:
            self._check_chain(study)
        check_filter(study, top)
        check_switch_times(self.model, study.estimated, top.table("parameters"))
        if self.cutoff is None and "as_of" not in top:  # a look back in time has another horizon
            check_scenarios(study, top)
        self.problems.raise_if_any()
        document = renamed_files(self._as_written, self.files.names)
        # Automatic priors were settled last. They are written last too, so that a rerun has the same order of unknowns.
        gone = {*automatic, *self.parameters.replaced_by(self.values)} - self.values.keys()
        given = {name: entry for name, entry in document.get("parameters", {}).items() if name not in gone}
        values = {name: np.asarray(value).tolist() if np.ndim(value) else value for name, value in self.values.items()}
        document["parameters"] = {**given, **self.parameters.read_from_files, **automatic, **values}
        return replace(
            study, document=document, derived=derived, originals=self.files.originals, sources=self.files.records
        )

    def _check_chain(self, study: Study) -> None:
        with self.problems.collecting():
            self.model.require_chain()
        if refusal := why_not_counts(self.model, study.estimated):
            state, cause = refusal
            remedy = "Give the states in whole numbers of individuals, or remove 'process' to fit the ODE."
            self.problems.add(self.model.states[state].place, cause, remedy)
        if self.process.step is not None and study.end / self.process.step > _MOST_STEPS:
            cause = f"this makes more than {_MOST_STEPS:,} steps."
            self.top.table("sampler").complain("step", cause, "Give a longer one, or remove it.")

    def _keep(self, section: Section, extract: Extract) -> None:
        if self.files.region is not None:
            extract.add_region(*self.files.region)
        self.extracts[section.path] = extract

    def _read_control(self) -> tuple[str, ...] | None:
        """Apply [control] to the model, and return the controls that a plan may move."""
        if "control" not in self.top:
            return None
        section, base = self.top.table("control"), self.model
        section.allow((*entries.OBJECTIVE_KEYS, *PLANNING_KEYS))
        objective = entries.read_objective(section, base.objective)
        if objective and objective.horizon is None:
            section.require("horizon", "90")
        if not base.controls:
            section.complain(None, f"{base.file} has no controls.", "Add [controls] to it, or remove [control].")
        with self.problems.collecting():
            objective = objective and self.model.strata.resolved_objective(objective)
            self.parameters.model = replace(self.model, objective=objective)
        self.planning = read_planning(section, self.model)
        if "only" not in section:
            return tuple(base.controls)
        return named_controls(base, section.texts("only"), section.place("only"), section.problems)

    def _names_used(self, sources: list[ObservationReader]) -> set[str]:
        written = self.model.written
        tables = (self.model.parameters, self.model.states, written.parameters)
        values = [quantity.value for table in tables for quantity in table.values()]
        values += self.model.decision.formulas
        if self.model.objective:
            values += self.model.objective.formulas
        names = {name for value in values if isinstance(value, Formula) for name in value.names}
        for source in sources:
            names |= source.names_used()
        return names

    def _settle_values(self, clock: Clock | None) -> None:
        """Fill in the numbers that come from files and from dates, and then the caller's ``values``."""
        parameters, noted = self.parameters, len(self.problems)
        for name, entry in parameters.waiting("lookup").items():
            with self.problems.collecting():
                if name not in self.values and (value := look_up(entry, self.files)) is not None:
                    parameters.set_value(name, value)
                    self._keep(entry, number_extract(str(entry.text("value")), value))
        if clock is not None:
            parameters.settle_dates(clock)
        self.model_is_sound &= len(self.problems) == noted
        if self.model_is_sound:
            with self.problems.collecting():
                parameters.fix(self.values)

    def _settle_priors(self) -> dict[str, Any]:
        """Give each ``prior = "auto"`` its prior, and return the entries that say the same outright."""
        waiting, starting = self.parameters.waiting("auto"), names_in(*self.model.initial_expressions.values())
        observes_path = any(reader.observes_path for kind, reader in readers().items() if kind in self.top)
        for name, entry in waiting.items():
            entry.allow(("prior", "description"))
            if self.model_is_sound and (name not in starting or not observes_path):
                cause = "an automatic prior is for a part of the initial state, and comes from a series' first rows."
                entry.complain("prior", cause, "Give a range instead, as in between = [0.1, 1].")
        if not waiting or len(self.problems):
            return {}
        on_path = [observation for observation in self.observations if isinstance(observation, PathObservation)]
        outright = {}
        for name, prior in starting_priors(self.model, list(waiting), on_path).items():
            self.parameters.set_value(name, prior)
            outright[name] = {**waiting[name].data, "between": list(prior.bounds)}
            del outright[name]["prior"]
        self.model.check_values(self.problems)
        return outright

    def _drivers(self, study: Study) -> list[Driver]:
        drivers = []
        for name, entry in self.parameters.waiting("driver").items():
            for observation in study.observations:
                observation.check_driver(name, entry, self.model)
            with self.problems.collecting():
                if read := read_driver(entry, self.files, study.clock, study.end):
                    driver, extract = read
                    self._keep(entry, extract)
                    drivers.append(driver)
                    self.parameters.set_value(name, float(driver.curve.at(np.zeros(1))[0]))
        return drivers


def check_keys(top: Section) -> None:
    top.allow((*_KEYS, *DECISION_TABLES, *readers()))


def _check_name(observation: Observation, earlier: list[Observation], section: Section) -> None:
    """A fit finds expected values and settings by their source's name alone, whatever its kind."""

    def is_found_by_name(source: Observation) -> bool:
        return isinstance(source, PathObservation) or bool(source.settings)

    for source in earlier:
        if source.name == observation.name and is_found_by_name(source) and is_found_by_name(observation):
            section.complain(None, f"[{source.source_key}] has the same name.", "Rename one of them.")


def _check_filter_takes(observation: PathObservation, section: Section) -> None:
    if refusal := observation.why_not_filtered():
        section.complain(None, *refusal)


def read_region(top: Section) -> tuple[str, str] | None:
    column, region = top.text("by"), top.text("region")
    if column is None and ("region" in top or "regions" in top):
        top.require("by", '"region"')
    if column is not None and region is None:
        remedy = "'run' and 'check' take them all. For anything else, pick one with `region=NAME`."
        top.complain("by", "this study has many regions, where one is needed.", remedy)
        top.problems.raise_if_any()
    return None if column is None or region is None else (column, region)


def _read_averaging(section: Section) -> bool:
    section.allow(("average",))
    return bool(section.flag("average"))


def _read_sampling(section: Section, process: ProcessOptions) -> Sampling:
    section.allow(("draws", "tune", "chains", "target_accept", "engine", *FILTER_KEYS))
    given: dict[str, Any] = {
        "draws": section.count("draws", least=10),
        "tune": section.count("tune", least=10),
        "chains": section.count("chains", least=2),
        "target_accept": section.number("target_accept", positive=True),
        "engine": section.choice("engine", ("compiled", "pymc"), "an engine"),
    }
    if (given["target_accept"] or 0) >= 1:
        section.complain("target_accept", "this is not below 1.", "Give a share, such as 0.95.")
    if all(given[key] is None for key in ("draws", "tune", "target_accept")):
        given["algorithm"] = HMC
    if process.is_stochastic and given["tune"] is None:
        given["tune"] = _STOCHASTIC_TUNE
    return Sampling(**{key: value for key, value in given.items() if value is not None})
