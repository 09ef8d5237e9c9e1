import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from epicalib.cli import main
from estimation import load_study

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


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
        with pytest.raises(SystemExit) as stopped:
            main([part for word in words for part in (word.split() if isinstance(word, str) else [str(word)])])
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
