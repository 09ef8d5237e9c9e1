"""``noise = "census"``, for a daily count of those in a state, such as beds in use. It stands for other keys.

Chance alone leaves about √H more or fewer in H beds, and most of them are still there tomorrow. So the error is a rate
that drifts, and the count itself is nearly exact. The error is a factor f, whose exponent makes it add about √H·log f.
The sd of log f is thus 1 if there is nothing but chance.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from estimation.sources.part_rows import PART
from estimation.study.process_options import STOCHASTIC
from simulators.language.sections import Section

CENSUS = "census"
DISPERSION_OF_LEVELS = (0.00002, 0.02)

_SD_OF_ERROR, _SD_OF_COUNT = (0.5, 6.0), 0.3
# That of a week's stay. Were it free, a slow error could pass for another stay, and make a second peak.
_HALF_LIFE_IN_DAYS = 5.0


def with_censuses_written_out(top: Section, days_per_unit: float) -> Section:
    """Return the study's keys, with those that each census stands for. Any that the study gives itself are kept."""
    all_series, parameters = top.data.get("series"), top.data.get("parameters", {})
    if not (isinstance(all_series, Mapping) and isinstance(parameters, Mapping)):
        return top
    all_series, parameters = dict(all_series), dict(parameters)
    groups_seen = Counter[str]()
    for position, (name, keys) in enumerate(all_series.items(), start=1):
        if not (isinstance(keys, Mapping) and keys.get("noise") == CENSUS):
            continue
        if top.data.get("process") == STOCHASTIC:  # the chain has that chance already, and particles need some noise
            all_series[name] = {
                "dispersion": {"between": list(DISPERSION_OF_LEVELS)},
                **keys,
                "noise": "negative_binomial",
            }
            continue
        all_series[name] = {"sd": _SD_OF_COUNT, **keys, "noise": "rounded_normal"}
        if isinstance(part := keys.get(PART), Mapping):  # its reader adds up the levels, and then applies the factor
            entry = str(part.get("of"))
            groups_seen[entry] += 1
            error = f"{entry}_error_{groups_seen[entry]}" if _is_plain(entry) else f"error_of_series_{position}"
            all_series[name][PART] = {**part, "error": error}
            parameters.setdefault(error, _drifting_error(str(name), days_per_unit))
        elif isinstance(count := keys.get("measures"), str):
            error = f"{name}_error" if _is_plain(name) else f"error_of_series_{position}"
            count = count if count.isidentifier() else f"({count})"
            all_series[name]["measures"] = f"{count} * {error} ^ (1 / sqrt({count} + 1))"
            parameters.setdefault(error, _drifting_error(str(name), days_per_unit))
    return replace(top, data={**top.data, "series": all_series, "parameters": parameters})


def _is_plain(name: object) -> bool:
    return isinstance(name, str) and name.isascii() and name.isidentifier()


def _drifting_error(series: str, days_per_unit: float) -> dict[str, Any]:
    return {
        "value": 1,
        "varies": "autoregressive",
        "every": 1 / days_per_unit,
        "sd": {"between": list(_SD_OF_ERROR)},
        "half_life": _HALF_LIFE_IN_DAYS / days_per_unit,
        "description": f"chance in the count of {series}",
    }
