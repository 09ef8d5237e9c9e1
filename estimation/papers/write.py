"""A paper's reproduction as results and as a folder."""

from __future__ import annotations

import base64
import os
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
from latex2mathml.converter import convert

from estimation.papers.exhibits import Latex
from estimation.papers.paper import Exhibit, Paper, load_paper
from estimation.report.analysis_folder import latex_text
from estimation.report.page import TEMPLATES, write_images
from estimation.report.tables.grids import Grid
from estimation.results.description import versions
from estimation.results.folder import check_destination, whole_folder
from estimation.results.formats import RESULTS_FORMAT, plain, write_table, write_toml
from estimation.results.locks import reserved
from estimation.results.results import Results
from simulators.errors import listed


def reproduce(
    paper: str,
    output: str | os.PathLike[str] | None = None,
    *,
    values: Mapping[str, float] | None = None,
    seed: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Results:
    """Check a paper's claims and, with ``output``, write a page with each of its tables and figures.

    Parameters
    ----------
    paper
        The name of its model, such as ``"dengue_sirsi"``.
    values
        Numbers in the place of the paper's printed or assumed ones.
    """
    loaded = load_paper(paper, values, 1 if seed is None else seed)
    with reserved(None if output is None else Path(output)):
        return _reproduce(paper, loaded, output, values, progress or (lambda _: None))


def _reproduce(
    paper: str,
    loaded: Paper,
    output: str | os.PathLike[str] | None,
    values: Mapping[str, float] | None,
    say: Callable[[str], None],
) -> Results:
    if output is not None:
        check_destination(Path(output))
    say("Checking the claims")
    claims, exhibits = loaded.claims(), []
    for name in loaded.exhibits if output is not None else ():
        say(f"Rebuilding {loaded.document['exhibits'][name]['title']}")
        exhibits.append(loaded.exhibit(name))
    unconverged = loaded.workings.unconverged
    warnings = (
        [f"The plans for {listed(unconverged)} did not converge, so do not rely on claims about them."]
        if unconverged
        else []
    )
    warnings += (
        [f"These are not the paper's values: {listed(values)}. Remarks describe the paper's own."] if values else []
    )
    summary = {
        "format": RESULTS_FORMAT,
        "warnings": warnings,
        "paper": paper,
        "citation": loaded.document["citation"],
        "converged": not unconverged,
        "seed": loaded.seed,
        "verdicts": Counter(claims["verdict"]),
        "claims": claims.to_dict("records"),
        "versions": versions(),
    }
    results = Results(plain(summary), {"claims": claims})
    if output is not None:
        with whole_folder(Path(output)) as draft:
            results.write(draft)
            _write_page(loaded, exhibits, results, draft)
    return results


def _write_page(paper: Paper, exhibits: list[Exhibit], results: Results, folder: Path) -> None:
    sections, formulas = [], {}
    (folder / "tables").mkdir()
    for exhibit in [*exhibits, paper.claims_exhibit()]:
        images = exhibit.images()
        parts: list[tuple[str, object]] = []
        for i, part in enumerate(exhibit.parts):
            name = exhibit.name + (f"_{i + 1}" if len(exhibit.parts) > 1 else "")
            if i in images:
                write_images({name: images[i]}, folder)
                parts.append(("image", base64.b64encode(images[i]).decode()))
            elif isinstance(part, Grid):
                write_table(folder / "tables" / f"{name}.csv", pd.DataFrame(part.rows, columns=part.headers))
                parts.append(("table", part))
            elif isinstance(part, Latex):
                formulas[name] = str(part)
                parts += [
                    ("mathml", convert(line.replace("&", ""), display="block"))
                    for line in "".join(part.splitlines()[1:-1]).split(r"\\")
                ]
            else:
                parts.append(("text", part))
        sections.append((exhibit, parts))
    page = TEMPLATES.get_template("paper.html").render(paper=paper.document, summary=results.summary, sections=sections)
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "equations.tex").write_text(latex_text(formulas), encoding="utf-8")
    write_toml(folder / "model.toml", paper.model.to_dict(), "The paper's model, with any values from --set.")
