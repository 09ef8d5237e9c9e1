import gc
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import installed_wheel
import pytest
from filelock import FileLock
from hypothesis import settings

from epicalib.cli import main
from estimation import load_study
from simulators.cores import CORES_VARIABLE

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# The wheel's run of the demo compiles the solver and the sampler. The other worker starts on tests that need neither.
RUN_FIRST = ("test_package.py", "test_fuzzing.py", "test_distributions.py")


def pytest_configure():
    # Workers and subprocesses inherit this. With every core busy, BLAS's threads only spin as they wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # as the command line does


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers end together."""
    files_with_slow_tests = {item.path for item in items if item.get_closest_marker("slow")}

    def turn(item):
        if item.path.name in RUN_FIRST:
            return RUN_FIRST.index(item.path.name)
        if item.path in files_with_slow_tests:
            return len(RUN_FIRST)
        return len(RUN_FIRST) + 1

    items.sort(key=turn)


def pytest_collection_finish():
    gc.freeze()  # the libraries stay to the end, so the collector need not search them


@pytest.fixture(scope="session")
def wheel(tmp_path_factory, worker_id):
    """An installed wheel that has run the demo. The first worker to ask makes it, and the others share it."""
    shared_folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":
        shared_folder = shared_folder.parent
    wheel = installed_wheel.InstalledWheel(shared_folder / "wheel")
    with FileLock(shared_folder / "wheel.lock"):
        if not wheel.has_run_demo():
            wheel.install_and_run_demo()
    return wheel


@pytest.fixture
def demo(wheel, tmp_path):
    """Do as `make demo` does: leave Porto Alegre's fit with seed 1 in 'results'. Return how the command finished."""
    record = wheel.demo_record()
    assert wheel.demo_folder.is_dir(), record["err"]
    shutil.copytree(wheel.demo_folder, tmp_path / "results")
    return Finished(record["status"], record["out"], record["err"])


@pytest.fixture
def scheduler(monkeypatch):
    """The address of a Dask cluster in this process. It spares a test the seconds that a new worker takes to import."""
    from distributed import LocalCluster

    monkeypatch.setenv(CORES_VARIABLE, "")  # a worker sets it, so have it put back
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    one_thread = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "memory_limit": 0}
    with LocalCluster(**loopback, **one_thread, scheduler_kwargs={"dashboard": False}) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("EPICALIB_DATA"):
        pytest.skip("EPICALIB_DATA does not name the folder of public data files")
    return Path(os.environ["EPICALIB_DATA"])


@pytest.fixture(scope="session")
def reference():
    """Values for the five published models, computed independently of this package."""
    path = Path(__file__).parent / "reference.json"
    return json.loads(path.read_text(encoding="utf-8"))["models"]


@pytest.fixture(params=["cvd_seihr", "sedentary_sic", "dengue_sirsi", "cvd_seicrd", "covid_seihr"])
def paper(request):
    return request.param


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    """Run every test in a folder of its own, so that none writes into the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write():
    """Write a file in the test's folder, and return its name."""

    def write_file(name, content):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write_file


@pytest.fixture
def case():
    """Copy one folder of tests/cases, which holds small made-up inputs, into the test's folder."""

    def copy(name):
        shutil.copytree(Path(__file__).parent / "cases" / name, ".", dirs_exist_ok=True)

    return copy


@pytest.fixture
def write_rows(write):
    def write_csv(name, header, *columns):
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        return write(name, "\n".join([header, *rows]) + "\n")

    return write_csv


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def epicalib(capfd):
    """Run a command in this process."""

    def run(*words):
        capfd.readouterr()
        arguments = []
        for word in words:
            if isinstance(word, str):
                arguments += word.split()
            else:  # a path or a number is one argument, whatever it holds
                arguments.append(str(word))
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        return Finished(stopped.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def decay():
    """X(t) = X0·exp(−k·t), and each individual's stay in X is exponential."""
    return {
        "parameters": {"k": 0.3, "X0": 100},
        "states": {"X": "X0"},
        "transitions": {"leave": {"from": "X", "rate": "k * X"}},
    }


@pytest.fixture
def ward():
    """Patients arrive at a steady rate, and leave in one of two ways."""
    return {
        "parameters": {"arrivals": 5, "cure": 0.1, "death": 0.05},
        "states": {"H": 20},
        "transitions": {
            "admission": {"to": "H", "rate": "arrivals"},
            "discharge": {"from": "H", "rate": "cure * H"},
            "dying": {"from": "H", "rate": "death * H"},
        },
    }


@pytest.fixture
def study_of(write):
    """Load a study of one series in the file d.csv, whose columns are 'when' and 'n'. A key set to None is left out."""

    def load(content, top=None, name="d.csv", **keys):
        file = write(name, content) if isinstance(content, str | bytes) else content
        section = {"file": file, "time": "when", "value": "n", "measures": "infection", **keys}
        section = {key: value for key, value in section.items() if value is not None}
        return load_study({"model": "sir", **(top or {}), "series": {"s": section}})

    return load


@pytest.fixture
def by_date(study_of):
    """Return a series' values that are not missing, by the last day of each one's period."""

    def read(*arguments, **keys):
        study = study_of(*arguments, **keys)
        seen = study.series[0].observed()
        return dict(zip(map(study.clock.label, seen.times), seen.values.tolist(), strict=True))

    return read
