"""Running a chain exactly while keeping every event: its run, its time and its transition."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.files import writing
from simulators.markov.chain import EventSink, MarkovChain


def run_logging_to_table(chain: MarkovChain) -> pd.DataFrame:
    batches = [(np.empty(0, dtype=int), np.empty(0), np.empty(0, dtype=int))]

    def keep(run: int, times: NDArray, fired: NDArray) -> None:
        batches.append((np.full(len(fired), run), times.copy(), fired.copy()))

    _run(chain, keep)
    runs, times, fired = map(np.concatenate, zip(*batches, strict=True))
    names = np.array(_names(chain), dtype=object)
    return pd.DataFrame({"run": runs, "time": times, "transition": names[fired]})


def run_logging_to_file(chain: MarkovChain, path: Path) -> None:
    """Write a CSV file as the events come, so that memory does not grow with them."""
    cells = [_csv_cell(name) for name in _names(chain)]
    with writing(path) as stream:
        stream.write("run,time,transition\n")

        def append(run: int, times: NDArray, fired: NDArray) -> None:
            events = zip(times.tolist(), fired.tolist(), strict=True)
            stream.write("".join([f"{run},{time!r},{cells[k]}\n" for time, k in events]))

        _run(chain, append)


def _run(chain: MarkovChain, sink: EventSink) -> None:
    """Pass on every event but the moves from one stage to the next."""
    is_shown = np.array([name not in chain.model.strata.progress for name in chain.model.transitions])

    def without_progress(run: int, times: NDArray, fired: NDArray) -> None:
        kept = is_shown[fired]
        sink(run, times[kept], fired[kept])

    chain.exact(range(len(chain.ensemble.events)), sink if is_shown.all() else without_progress)


def _names(chain: MarkovChain) -> list[str]:
    return [chain.model.strata.element_of(name) for name in chain.model.transitions]


def _csv_cell(text: str) -> str:
    if "," in text or '"' in text:
        return '"' + text.replace('"', '""') + '"'
    return text
