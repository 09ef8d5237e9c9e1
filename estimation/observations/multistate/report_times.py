"""The key ``report_at`` of stays and visits."""

from __future__ import annotations

from simulators.language.sections import Section, is_number

_MOST_TIMES = 100


def read_report_times(section: Section) -> tuple[float, ...]:
    """Return the times since a person's start at which chances are reported, in order."""
    if "report_at" not in section:
        return ()
    given = section.data["report_at"]
    times = given if isinstance(given, list | tuple) else [given]
    if not (0 < len(times) <= _MOST_TIMES and all(is_number(time) and time > 0 for time in times)):
        cause = f"{given!r} is not a list of 1 to {_MOST_TIMES} times above zero."
        section.complain("report_at", cause, "Write [1, 5, 10], in the model's unit of time.")
        return ()
    return tuple(sorted(set(map(float, times))))
