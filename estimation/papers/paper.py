"""A published paper: its exhibits, rebuilt on request, and its claims."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from estimation.papers.claims import judge
from estimation.papers.exhibits import Exhibits, Latex, Part
from estimation.papers.workings import Workings
from estimation.report.figures.drawing import encoded, house_style
from estimation.report.tables.text_table import TextTable
from estimation.study.examples import data_folder
from simulators import InputError, load_model
from simulators.errors import suggest
from simulators.seeds import chosen_seed


def paper_files() -> dict[str, Path]:
    """Return the file that describes each paper, by the name of its model."""
    return {path.stem: path for path in sorted((data_folder() / "papers").glob("*.toml"))}


@dataclass(frozen=True)
class Exhibit:
    """One of a paper's tables or figures. In a notebook it displays itself."""

    name: str
    title: str
    caption: str
    parts: list[Part]

    def images(self, dpi: int = 140) -> dict[int, bytes]:
        """Return each figure as PNG, by its place among the parts."""
        with house_style():
            return {i: encoded(part, "png", dpi) for i, part in enumerate(self.parts) if isinstance(part, Figure)}

    def _ipython_display_(self) -> None:
        from IPython.display import display  # only IPython calls this

        images = self.images(dpi=90)
        for i, part in enumerate(self.parts):
            display({"image/png": images[i]} if i in images else {"text/markdown": _markdown(part)}, raw=True)


def _markdown(part: Part) -> str:
    def escaped(text: str) -> str:
        return "".join(f"\\{letter}" if letter in "*_|<" else letter for letter in text)

    if isinstance(part, TextTable):
        rule = ["---" if i < part.words else "---:" for i in range(len(part.headers))]
        return "\n".join(f"| {' | '.join(map(escaped, row))} |" for row in (part.headers, rule, *part.rows))
    return f"$$\n{part}\n$$" if isinstance(part, Latex) else escaped(str(part))


class Paper:
    """A published paper whose tables, figures and claims can be worked out again.

    Get one from :func:`epicalib.load_paper`. ``exhibits`` names what :meth:`exhibit` can rebuild.
    """

    def __init__(self, name: str, document: Mapping[str, Any], values: Mapping[str, float] | None, seed: int) -> None:
        self.name, self.document, self.seed = name, document, seed
        self.model = load_model(name).with_values(values)
        self.exhibits = list(document["exhibits"])
        self.workings = Workings(self.model, document.get("scenarios", {}), document["horizon"], seed)

    def exhibit(self, name: str) -> Exhibit:
        """Rebuild the table or figure that has this name in ``exhibits``."""
        if name not in self.exhibits:
            raise InputError.at(self.name, f"there is no exhibit {name!r}.", suggest(name, self.exhibits))
        options = dict(self.document["exhibits"][name])
        kind, title, caption = options.pop("kind"), options.pop("title"), options.pop("caption", "")
        with house_style():
            return Exhibit(name, title, caption, list(getattr(Exhibits(self.workings), kind)(**options)))

    def claims(self) -> pd.DataFrame:
        """Return each claim with its printed value, its computed value, the verdict, and what had to be assumed."""
        return pd.DataFrame([judge(claim, self.workings).to_dict() for claim in self.document["claims"]])

    def claims_exhibit(self) -> Exhibit:
        rows = [
            [
                row["claim"],
                row["printed_text"],
                row["computed_text"],
                row["verdict"],
                " ".join(filter(None, (row["assumption"], row["note"]))),
            ]
            for row in self.claims().to_dict("records")
        ]
        caption = (
            "A number is reproduced if it lies within the share shown, which reflects how exactly the paper states it. "
            "Formulas are compared by their values at one test point, and claims in words by the inequalities shown."
        )
        return Exhibit(
            "claims",
            "Claims",
            caption,
            [TextTable(["Claim", "Printed", "Computed", "Verdict", "Assumed, and remarks"], rows, 5)],
        )


def load_paper(name: str, values: Mapping[str, float] | None = None, seed: int | None = 1) -> Paper:
    """Return the paper whose model has this name. ``values`` replace its printed or assumed ones."""
    files = paper_files()
    if name not in files:
        raise InputError.at(name, "this is not one of the papers.", suggest(name, files))
    return Paper(name, tomllib.loads(files[name].read_text(encoding="utf-8")), values, chosen_seed(seed))
