"""Plain lines, fit for a log file, that say how much of a long job is done and how long the rest will take."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

_SHORTEST_PAUSE_SECONDS = 5.0
_LONGEST_PAUSE_SECONDS = 60.0


class Progress:
    """The progress of a job that starts now. Its lines read ``3 of 8 fits done; about 5 min left``.

    Parameters
    ----------
    say
        Called with each line. None says nothing.
    total, units
        How much there is to do, and of what, in the plural.

    Attributes
    ----------
    under_way
        Where units are worked on side by side, set this to a guess at the work that has gone into unfinished ones.
    is_overdue
        Set this once all that is left has outlasted the units that are done, which then say nothing of the time left.
    """

    def __init__(self, say: Callable[[str], None] | None, total: int, units: str) -> None:
        self._say, self._units = say, units
        self.total, self.done, self.under_way = total, 0, 0.0
        self.is_overdue = False
        self._began = self._last_said = monotonic()
        self._history: list[tuple[float, float]] = [(self._began, 0.0)]  # the time and the work done, at each line

    def update(self, done: int) -> None:
        """Call this as often as you like: a short job says nothing, and a long one settles to a line a minute."""
        self.done = done
        pause = min(max((self._last_said - self._began) / 2, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
        if monotonic() - self._last_said >= pause:
            self.report(done)

    def report(self, done: int, remark: str = "") -> None:
        """Say a line now."""
        self.done = done
        now = self._last_said = monotonic()
        line = f"{done:,} of {self.total:,} {self._units} done"
        if remark:
            line += f" ({remark})"
        if done == 0:
            line += f" after {duration_text(now - self._began)}"
        elif done < self.total and self.is_overdue:
            line += f" after {duration_text(now - self._began)}; what is left is taking longer than the others did"
        elif done < self.total:
            work = done + self.under_way
            line += f"; about {duration_text(self._seconds_left(now, work))} left"
            self._history.append((now, work))
        if self._say is not None:
            self._say(printable(line))

    def _seconds_left(self, now: float, work: float) -> float:
        """Go by the pace of the later half of the time so far, since compiling and early tuning are slow."""
        halfway = (self._began + now) / 2
        then, work_then = next(
            (time, earlier)
            for time, earlier in reversed(self._history)
            if earlier == 0 or (time <= halfway and earlier <= work - 1)
        )
        return (self.total - work) * (now - then) / (work - work_then)


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 86400:,.0f} days"


def printable(line: str) -> str:
    """A name from a data file may hold a line break or a terminal's escape code."""
    return "".join(character if character.isprintable() else " " for character in line)
