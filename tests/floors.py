"""The oldest release of each dependency that pyproject.toml allows, for `make oldest`.

`python tests/floors.py pins` prints them as constraints for an installer. `check` fails unless they are installed.
"""

import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"


def declared_floors():
    """Return each dependency's floor, by its name. One with no floor is an error, since nothing would test it."""
    floors = {}
    for requirement in tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]:
        parts = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[<!].*)?", requirement)
        if parts is None:
            raise ValueError(f"{PYPROJECT.name}: write {requirement!r} as NAME>=VERSION")
        floors[parts[1]] = parts[2]
    return floors


def mismatches(floors):
    """Return a line for each installed library that is not at its floor."""
    lines = []
    for name, floor in floors.items():
        installed = metadata.version(name)
        if _without_final_zeros(installed) != _without_final_zeros(floor):
            lines.append(f"{name} is {installed}, but its floor is {floor}")
    return lines


def _without_final_zeros(version):
    return re.sub(r"(\.0)+$", "", version)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pins"]:
            for name, floor in declared_floors().items():
                print(f"{name}=={floor}")
        case ["check"]:
            sys.exit("\n".join(mismatches(declared_floors())) or None)
        case _:
            sys.exit(__doc__)
