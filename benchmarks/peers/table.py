"""Timing rivals in turn, and keeping the table in the docs."""

import time
from dataclasses import dataclass
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "speed.md"


@dataclass(frozen=True)
class Row:
    """``ratio`` must reach ``target``; or, with ``at_most``, stay within it."""

    work: str
    ours: str
    peer: str
    ratio: float
    target: float
    at_most: bool = False

    def cells(self):
        met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        target = f"{'≤' if self.at_most else '≥'} {self.target:g}"
        return [self.work, self.ours, self.peer, figure(self.ratio), target, "met" if met else "**missed**"]


def figure(value):
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds):
    if seconds >= 0.1:
        return f"{figure(seconds)} s"
    if seconds >= 1e-3:
        return f"{figure(seconds * 1e3)} ms"
    return f"{figure(seconds * 1e6)} µs"


def in_turn(rivals, rounds=7, least=0.2):
    """Return each rival's least seconds a call. They take turns, each for ``least`` seconds, after one untimed call."""
    best = {name: float("inf") for name, work in rivals.items() if [work()]}
    for _ in range(rounds):
        for name, work in rivals.items():
            calls, start = 0, time.perf_counter()
            while not calls or time.perf_counter() - start < least:
                work()
                calls += 1
            best[name] = min(best[name], (time.perf_counter() - start) / calls)
    return best


def publish(name, rows):
    """Print a benchmark's rows, and put them in the place of its old ones, or at the table's end."""
    new = []
    for row in rows:
        new.append("| " + " | ".join([f"`{name}`", *row.cells()]) + " |")
        print(new[-1], flush=True)
    if not new:
        return
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("| Name | Work | Ours |"))
    end = lines.index("", first)
    old = [i for i in range(first, end) if lines[i].startswith(f"| `{name}` |")]
    lines[slice(old[0], old[-1] + 1) if old else slice(end, end)] = new
    PAGE.write_text("\n".join(lines) + "\n", encoding="utf-8")
