"""Helpers are compiled in a quicker way with the tested series of numba, and in the public way with any other."""

import json
import subprocess
import sys

import numba
import numpy as np
import pytest

SCRIPT = """
import json, sys
from typing import NamedTuple

import numba
import numpy as np

numba.__version__ = sys.argv[1]

from simulators.kernels.jump import variates
from simulators.kernels.runtime.cache import allocating_helper, entry_point, plain_helper
from simulators.kernels.runtime.tables import Packed, Reals, lazy_reader
from simulators.kernels.runtime.vectors import vectors_of


class Table(NamedTuple):
    lanes: int
    trials: Reals
    chances: Reals


read_table = lazy_reader(Table)


@plain_helper
def draw(table, words, work, out):
    variates.seed_streams(np.uint64(1), 0, words)
    trials, chances = vectors_of(table.trials), vectors_of(table.chances)
    variates.binomial(table.lanes, trials, chances, vectors_of(words), work, vectors_of(out))


@allocating_helper
def new_work():
    return np.zeros(variates.WORK_SHAPE)


@entry_point
def kernel(address, words, out):
    draw(read_table(address), words, new_work(), out)


table, out = Packed(Table(128, np.arange(1, 129) * 10, np.full(128, 0.1))), np.zeros(128)
kernel(table.address, np.zeros(variates.STREAM_WORDS, np.uint64), out)
print(json.dumps([out.tolist(), "simulators.kernels.runtime.subroutines" in sys.modules]))
"""


@pytest.mark.slow
def test_an_untested_numba_gives_the_same_draws_without_its_private_parts(tmp_path):
    script = tmp_path / "small_kernel.py"
    script.write_text(SCRIPT, encoding="utf-8")
    (usual, _), (public, used_private_parts) = (
        json.loads(subprocess.check_output([sys.executable, script, version]))
        for version in (numba.__version__, "99.0.0")
    )
    assert not used_private_parts
    assert public == usual
    means = np.arange(1, 129)
    assert abs(sum(public) - means.sum()) < 4 * np.sqrt(0.9 * means.sum())
