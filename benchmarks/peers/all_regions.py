"""Italy's 21 regions, each with its report, beside the released commit."""

import tempfile
from pathlib import Path

from peers.installed import ours_and_released
from peers.table import Row, duration

CONVERGED_OR_NOT = (0, 3)


def all_regions():
    """`run italy_regions` in CPU seconds, as installed from the git URL. Each side runs its own example, once."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = ours_and_released(folder)
        ours, released = (_after_compiling(side, folder / f"cache {i}") for i, side in enumerate(sides))
    peer = f"Release 0.1: {_outcome(released)}"
    yield Row("`run italy_regions`", _outcome(ours), peer, released.seconds / ours.seconds, 4)


def _after_compiling(installation, cache):
    installation.run(["italy_regions", "--region", "Veneto"], cache, CONVERGED_OR_NOT)
    return installation.run(["italy_regions"], cache, CONVERGED_OR_NOT)


def _outcome(run):
    regions = run.summary["regions"].values()
    assert len(regions) == 21
    return f"{duration(run.seconds)}, {sum(bool(region['converged']) for region in regions)} converged"
