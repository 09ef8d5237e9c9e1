"""A new user's first wait, beside the released commit once that has compiled its kernels."""

import math
import tempfile
from pathlib import Path

from peers.installed import ours_and_released
from peers.table import Row, duration

STUDY = ["boarding_school"]
ROUNDS = 3


def first_run():
    """`run boarding_school` in CPU seconds, as installed from the git URL: with an empty cache, and then again."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        ours, released = ours_and_released(folder)
        released_cache = folder / "released cache"
        reference = released.run(STUDY, released_cache)
        print(f"The released commit's first run: {duration(reference.seconds)}")
        first, second, theirs = [], [], []
        for round_number in range(ROUNDS):
            cache = folder / f"cache {round_number}"
            first.append(ours.run(STUDY, cache))
            second.append(ours.run(STUDY, cache))
            theirs.append(released.run(STUDY, released_cache))
    _check_agreement(first[0].summary, reference.summary)
    peer = min(run.seconds for run in theirs)
    for work, runs, target in (("A first `run boarding_school`", first, 2), ("The second", second, 1)):
        seconds = min(run.seconds for run in runs)
        yield Row(work, duration(seconds), f"Release 0.1's second: {duration(peer)}", seconds / peer, target, True)


def _check_agreement(ours, released):
    for name, theirs in released["posterior"]["parameters"].items():
        current = ours["posterior"]["parameters"][name]
        assert abs(current["mean"] - theirs["mean"]) < 4.5 * math.hypot(current["mcse"], theirs["mcse"]), name
