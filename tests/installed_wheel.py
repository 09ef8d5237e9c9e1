"""A wheel built from the source distribution, and run as by a user who has no compiler and no home folder."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from simulators.files import cache_folder

ROOT = Path(__file__).parent.parent
SETTINGS = ("EPICALIB_", "XDG_", "MPL", "PYTENSOR", "NUMBA")


def install(source, site):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-cache-dir", "--target", site, source], check=True)


def git_url_of_checkout(repository):
    """Commit the checkout as it stands, with any edits, to a new bare repository."""
    subprocess.run(["git", "init", "--quiet", "--bare", repository], check=True)
    git = ["git", "--git-dir", repository, "--work-tree", ROOT, "-c", "user.name=test", "-c", "user.email=test@test"]
    subprocess.run([*git, "add", "--all"], cwd=ROOT, check=True)
    subprocess.run([*git, "commit", "--quiet", "--no-gpg-sign", "--message", "Checkout"], cwd=ROOT, check=True)
    return f"git+{repository.as_uri()}"


class InstalledWheel:
    """Everything lies in ``folder``, so that another process can take it up."""

    def __init__(self, folder):
        self.folder = folder
        self.site = folder / "sité packages"
        self.work = folder / "São José"
        self.demo_folder = self.work / "résultats 1"
        self._record = folder / "demo.json"

    def install_and_run_demo(self):
        shutil.rmtree(self.folder, ignore_errors=True)
        self.work.mkdir(parents=True)
        (self.folder / "file").touch()
        build = [sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", self.folder]
        subprocess.run(build, cwd=ROOT, check=True)
        (source_distribution,) = self.folder.glob("*.tar.gz")
        install(source_distribution, self.site)
        stamps = self.stamps()
        # In a new cache, this is the run that compiles the kernels for all the other tests.
        done = self.run("run", "porto_alegre", "-o", self.demo_folder.name, "--seed", "1", cache=cache_folder())
        record = {"stamps_before": stamps, "status": done.returncode, "out": done.stdout, "err": done.stderr}
        self._record.write_text(json.dumps(record))

    def has_run_demo(self):
        return self._record.is_file()

    def demo_record(self):
        return json.loads(self._record.read_text())

    def stamps(self):
        """Return when each installed file was last changed."""
        return {str(path): path.stat().st_mtime_ns for path in self.site.rglob("*")}

    def run(self, *words, cache=None):
        environment = {name: value for name, value in os.environ.items() if not name.startswith(SETTINGS)}
        environment["PYTHONPATH"] = str(self.site)
        environment["PATH"] = str(self.work)
        # Permissions do not stop root, but nobody can make a folder under a file.
        environment["HOME"] = str(self.folder / "file" / "home")
        if cache is not None:
            environment["EPICALIB_CACHE"] = str(cache)
        command = [sys.executable, "-m", "epicalib", *words, "--json"]
        return subprocess.run(command, cwd=self.work, env=environment, capture_output=True, encoding="utf-8")
