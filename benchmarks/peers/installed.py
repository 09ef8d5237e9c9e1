"""A commit of this checkout, installed from its git URL into a fresh environment, and timed as a user runs it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

RELEASED = "3bc3a46162a4220352a32f5e6f2fc136323d4149"  # 0.1.0
CHECKOUT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Run:
    """``seconds`` are of CPU time, with that of any workers."""

    seconds: float
    summary: dict


@dataclass(frozen=True)
class Installation:
    python: Path

    def run(self, arguments, cache, allowed=(0,)):
        """Call `epicalib run` with a new results folder. ``cache`` holds the kernels and matplotlib's list of fonts."""
        caches = {"EPICALIB_CACHE": str(cache), "XDG_CACHE_HOME": str(cache), "MPLCONFIGDIR": str(cache / "fonts")}
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
            command = [self.python.with_name("epicalib"), "run", *arguments, "--seed", "1", "-o", "results"]
            process = subprocess.Popen(command, cwd=folder, env=_environment() | caches, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            if os.waitstatus_to_exitcode(status) not in allowed:
                log.seek(0)
                sys.exit(f"This failed: {command}\n{log.read()}")
            summary = json.loads(Path(folder, "results", "summary.json").read_text(encoding="utf-8"))
        return Run(usage.ru_utime + usage.ru_stime, summary)


def ours_and_released(folder):
    """Ours is the last commit. `RELEASED_PYTHON` may name the Python of an environment that has the released one."""
    head = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True).strip()
    ours, kept = install(head, folder / "ours"), os.environ.get("RELEASED_PYTHON")
    return ours, Installation(Path(kept).absolute()) if kept else install(RELEASED, folder / "released")


def install(commit, folder):
    """uv is used if it is on the path, or named in `UV`. It is told to compile the bytecode, as pip does."""
    python, address = folder / "bin" / "python", f"git+{CHECKOUT.as_uri()}@{commit}"
    if uv := shutil.which(os.environ.get("UV", "uv")):
        steps = [
            [uv, "venv", "--quiet", "--python", sys.executable, folder],
            [uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", python, address],
        ]
    else:
        steps = [[sys.executable, "-m", "venv", folder], [python, "-m", "pip", "install", "--quiet", address]]
    for step in steps:
        subprocess.run(step, env=_environment(), check=True)
    return Installation(python)


def _environment():
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
