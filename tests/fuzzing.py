"""Fuzz for longer than the tests do: python tests/fuzzing.py expressions|files SECONDS [FIRST_SEED]"""

import argparse
import contextlib
import tempfile
import time
import traceback
from pathlib import Path

from fuzzers import damaged_tables, expressions, known_tables, wild_files

GROUPS = {
    "expressions": [expressions.check_ordinary, expressions.check_awkward],
    "files": [known_tables.check, damaged_tables.check, wild_files.check],
}
LONG_SECONDS = 5


def fuzz(checks, seconds, seed):
    """Print each failure, and return their number."""
    end, failures = time.monotonic() + seconds, 0
    while time.monotonic() < end:
        for check in checks:
            name, began = f"{check.__module__}.{check.__name__}({seed})", time.monotonic()
            try:
                check(seed)
            except Exception as error:
                failures += 1
                print(f"{name}: {summary(error)}", flush=True)
            if time.monotonic() - began > LONG_SECONDS:
                print(f"{name} took {time.monotonic() - began:.0f} s", flush=True)
        seed += 1
    print(f"Tried the seeds before {seed}, with {failures} failures.")
    return failures


def summary(error):
    text = " ".join(str(error).split())
    if isinstance(error, AssertionError) and text:
        return text
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "/lib/" not in frame.filename]
    return f"{type(error).__name__} at {Path(frames[-1].filename).name}:{frames[-1].lineno}: {text}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("seconds", type=float)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        failure_count = fuzz(GROUPS[arguments.group], arguments.seconds, arguments.first_seed)
    raise SystemExit(1 if failure_count else 0)
