"""The job of nowcasting: what a study's recent periods will come to once their reports are in. It fits no model."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimation.late_reports.history import ROUNDING
from estimation.observations.series.by_stratum import with_strata_written_out
from estimation.observations.series.reader import SERIES_KEYS, SeriesReader
from estimation.projection.hub_tables import BAND_ROWS, HUB_LEVELS, hub_quantiles
from estimation.results.formats import table_text
from estimation.sources.files import Files
from estimation.sources.histories import ReportedRows, series_rows
from estimation.sources.moments import read_moment
from estimation.sources.report_history import UNKNOWN_DELAYS, ReportHistory
from estimation.study.base_model import read_base_model
from estimation.study.regional import Regions
from estimation.study.study import Study
from estimation.study.study_file import AsOf, StudySource, as_of_key, open_study, with_region
from estimation.study.study_reader import check_keys, read_region
from simulators.errors import InputError, Problems
from simulators.files import writing
from simulators.language.sections import Section
from simulators.reading.data_files import DataFile
from simulators.seeds import chosen_seed

_DRAWS = 4000
_USUAL_SEED = 1
_LEAST_PERIODS_SHOWN = 28


@dataclass(frozen=True)
class SeriesNowcast:
    """Of one series in one place. Each period is named by its last day, and the ``samples`` are [sample, period].

    ``horizons`` count periods from the last that has ended, which is 0. ``so_far`` is what has been reported of each
    of the ``shown`` periods, which end with those of the nowcast.
    """

    name: str
    location: str
    ends: NDArray
    horizons: NDArray
    samples: NDArray
    shown: NDArray
    so_far: NDArray
    period: str
    reports: dict[str, Any]

    def bands(self) -> pd.DataFrame:
        quantiles = hub_quantiles(self.samples)
        columns = {"series": self.name, "location": self.location, "target_end_date": _as_text(self.ends)}
        columns["reported"] = self.so_far[np.isin(self.shown, self.ends)]
        return pd.DataFrame(columns | {band: quantiles[row] for band, row in BAND_ROWS.items()})

    def table(self) -> pd.DataFrame:
        columns = {
            "reference_date": self.reports["as_of"],
            "target": self.name,
            "horizon": np.repeat(self.horizons, len(HUB_LEVELS)),
            "location": self.location,
            "target_end_date": np.repeat(_as_text(self.ends), len(HUB_LEVELS)),
            "output_type": "quantile",
            "output_type_id": np.tile(HUB_LEVELS, len(self.ends)),
            "value": hub_quantiles(self.samples).T.ravel(),
        }
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Nowcast:
    """What recent periods will come to, or their sums over ``window`` periods, for each series that has a history."""

    series: tuple[SeriesNowcast, ...]
    window: int
    seed: int
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """Return the hubs' columns. ``reference_date`` is the day up to which reports are known."""
        return pd.concat([series.table() for series in self.series], ignore_index=True)

    def bands(self) -> pd.DataFrame:
        """Return what has been reported of each period, with the median and the central 50% and 95% of its total."""
        return pd.concat([series.bands() for series in self.series], ignore_index=True)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a matplotlib figure of what was reported and what is expected. With a ``path``, save it there too."""
        from estimation.report.figures.nowcast_plot import NowcastPanel, nowcast_figure, save_figure  # slow to import

        has_places = len({series.location for series in self.series}) > 1
        panels = []
        for series in self.series:
            name = f"{series.name}, {series.location}" if has_places else series.name
            title = f"{name}: reports up to {series.reports['as_of']}"
            panels.append(NowcastPanel(title, series.period, series.shown, series.so_far, series.ends, series.bands()))
        figure = nowcast_figure(panels, self.window)
        if path is not None:
            save_figure(figure, Path(path))
        return figure


def nowcast(
    study: StudySource,
    as_of: AsOf = None,
    *,
    window: int = 1,
    region: str | None = None,
    location: str | None = None,
    seed: int | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Nowcast:
    """Estimate the delays of each series that has a history of reports, and what its recent periods will come to.

    The study needs no model, parameters or ``measures``. Its ``start`` and ``end`` play no part.

    Parameters
    ----------
    as_of
        Use only what had been reported by the end of this day. By default it is that of the last report.
    window
        Give sums over this many periods, each named by its last.
    region
        In a study with ``by``, take this one alone.
    location
        For the table's column of that name. By default the region, or else the study's name.
    seed
        By default the study's own, or else 1.
    output
        A CSV file for the table. The plot goes beside it, with the ending .png.

    Returns
    -------
    Nowcast
        Its ``table()`` has the quantiles of each period at a delay from 0 to ``max_delay``.
    """
    if not (isinstance(window, int | np.integer) and window >= 1):
        raise InputError.at("window", f"{window!r} is not a number of periods, 1 or more.", "Try 7 for daily rows.")
    results: list[SeriesNowcast] = []
    warnings: list[str] = []
    read_files: list[Path] = []
    refusals: list[InputError] = []
    for top, files, is_one_of_many in _places(study, as_of, region):
        study_seed = top.count("seed", least=0)
        seed = chosen_seed(next(number for number in (seed, study_seed, _USUAL_SEED) if number is not None))
        place = files.region[1] if files.region else top.text("name") or Path(top.file).stem
        doubts: list[str] = []
        try:
            for name, reports in _histories(top, files, window, doubts):
                label = place if is_one_of_many else location or place
                results.append(_series_nowcast(name, label, reports, int(window), seed))
                doubts += [f"Series {name!r}: {doubt}" for doubt in reports.doubts()]
        except InputError as error:  # one region's slip must not hold back the others
            refusals.append(error)
            doubts.append(f"it is not nowcast. {' '.join(str(error).split())}")
            if not is_one_of_many:
                raise
        doubts = [*(text for record in files.records.values() for text in record.warnings), *doubts]
        warnings += [f"{place}: {text}" if is_one_of_many else text for text in doubts]
        read_files += [Path(top.file), *(file.path for file in files.originals.values())]
    if not results:
        raise refusals[0]
    assert seed is not None
    result = Nowcast(tuple(results), int(window), seed, tuple(dict.fromkeys(warnings)))
    if output is not None:
        _write(result, Path(output), read_files)
    return result


def plot_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.png") if output.suffix.lower() == ".png" else output.with_suffix(".png")


def _write(result: Nowcast, output: Path, read_files: list[Path]) -> None:
    if output.resolve() in (path.resolve() for path in read_files):
        raise InputError.at(
            str(output), "this is one of the study's files, and is left as it is.", "Give another name."
        )
    with writing(output) as stream:
        stream.write(table_text(result.table()))
    result.plot(plot_path(output))


def _places(study: StudySource, as_of: AsOf, region: str | None) -> Iterator[tuple[Section, Files, bool]]:
    """Yield the keys and the files of each region that is wanted, and whether it is one of many."""
    opened: dict[str, DataFile] = {}
    if isinstance(study, Study):
        keys = {**study.document, "name": study.name} | ({} if as_of is None else {"as_of": as_of_key(as_of)})
        top, folder, opened = Section(keys, study.file, Problems()), Path(), dict(study.originals)
    else:
        top, folder = open_study(study, as_of)
    check_keys(top)
    tops = [top if region is None else with_region(top, region)]
    if "by" in top and "region" not in tops[0] and not isinstance(study, Study):
        regions = Regions(study, None, as_of)
        tops, opened = [with_region(top, name) for name in regions.names], regions.opened
    model_unit = None
    if isinstance(study, Study):
        model_unit = study.model.time_unit
    elif "model" in top and any("time_unit" in section for section in SeriesReader.sections(top).values()):
        model_unit = read_base_model(top, folder).time_unit
    has_strata = any("strata" in section for section in SeriesReader.sections(top).values())
    dimensions = read_base_model(top, folder).strata.dimensions if has_strata and "model" in top else None
    for place in tops:
        files = Files(folder, opened, read_region(place), read_moment(place, "as_of"), model_unit)
        yield with_strata_written_out(place, dimensions, files)[0], files, len(tops) > 1


def _histories(top: Section, files: Files, window: int, warnings: list[str]) -> list[tuple[str, ReportHistory]]:
    histories, without = [], []
    for name, section in SeriesReader.sections(top).items():
        section.allow(SERIES_KEYS)
        rows = series_rows(section, files)
        if not isinstance(rows, ReportedRows):
            without.append(name)
            continue
        if window > 1 and section.data.get("rolling"):
            section.complain("rolling", "these are sums over a window already.", "Leave out `window`.")
        if rows.entries is not None:
            with top.problems.collecting():
                rows.timeline("any" if section.data.get("noise") in ("normal", "lognormal") else "count", False)
                assert rows.reports is not None
                histories.append((name, rows.reports))
                if rows.reports.has_unknown_delays:
                    section.complain("file", f"{UNKNOWN_DELAYS}.", "Try again when more days' reports are in.")
    top.problems.raise_if_any()
    if not histories:
        remedy = "Give a series 'report_date', 'version' or 'triangle'. With no such history, see 'incomplete'."
        raise InputError.at(top.file, "no series says when its counts were reported.", remedy)
    warnings += [f"Series {name!r} has no history of reports, and is not nowcast." for name in without]
    return histories


def _series_nowcast(name: str, location: str, reports: ReportHistory, window: int, seed: int) -> SeriesNowcast:
    history, estimate = reports.of_counts, reports.estimate
    last_ended = math.floor(history.now + ROUNDING) - 1
    last = max(last_ended, history.period_count - 1)  # one that is still running counts if it has a row
    first = max(last_ended - history.max_delay, 0)
    first_shown = max(min(first, history.period_count) - max(_LEAST_PERIODS_SHOWN, history.max_delay) - window, 0)
    so_far = np.zeros(last + 1)
    so_far[: history.period_count] = history.totals()
    if estimate is None:
        so_far[history.period_count :] = np.nan
        totals = so_far[np.newaxis, first_shown:]
    else:
        # A region's numbers must not depend on which others are nowcast beside it.
        totals = estimate.draw_totals(first_shown, _DRAWS, np.random.default_rng(seed))[:, : last + 1 - first_shown]
    if window > totals.shape[1]:
        raise InputError.at("window", f"series {name!r} has only {last + 1:,} periods.", "Give a shorter one.")
    periods = np.arange(first_shown + window - 1, last + 1)
    sums = sliding_window_view(totals, window, axis=1).sum(axis=2)
    reported = sliding_window_view(so_far[first_shown:], window).sum(axis=1)
    is_known = ~np.isnan(sums[0])
    if not is_known.any():
        raise InputError.at("window", f"every such sum of series {name!r} lacks a period.", "Give a shorter one.")
    # A file whose events end long before its reports has no recent period, so its last one stands for them.
    wanted = is_known & (periods >= min(first, periods[is_known][-1]))
    return SeriesNowcast(
        name=name,
        location=location,
        ends=reports.axis.moments(periods[wanted] + 1),
        horizons=periods[wanted] - last_ended,
        samples=sums[:, wanted],
        shown=reports.axis.moments(periods[is_known] + 1),
        so_far=reported[is_known],
        period=reports.axis.name,
        reports=reports.facts(),
    )


def _as_text(ends: NDArray) -> NDArray:
    return ends.astype(str) if ends.dtype.kind == "M" else ends
