"""Where the bundled data and example studies are."""

from __future__ import annotations

from pathlib import Path


def data_folder() -> Path:
    """A wheel carries the checkout's ``data`` as ``epicalib_data``, beside the two packages."""
    root = Path(__file__).resolve().parents[2]
    return root / "epicalib_data" if (root / "epicalib_data").is_dir() else root / "data"


def example_studies() -> dict[str, Path]:
    """Return the study file of each example, by name."""
    return {path.parent.name: path for path in sorted(data_folder().glob("*/study.toml"))}
