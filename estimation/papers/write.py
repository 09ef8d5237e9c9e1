"""A paper's reproduction as results and as a folder."""

from __future__ import annotations

import base64
import os
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
from latex2mathml.converter import convert

from estimation.papers.claims import judge
from estimation.papers.exhibits import Latex
from estimation.papers.paper import Exhibit, Paper, load_paper
from estimation.public_results import Results, public_results
from estimation.report.figures.files import write_images
from estimation.report.tables.text_table import TextTable
from estimation.report.templates import render
from estimation.report.text.analysis_text import latex_text
from estimation.results.folder import check_destination, whole_folder
from estimation.results.formats import write_table, write_toml
from estimation.results.locks import reserved
from estimation.results.results import TypedResults
from estimation.results.summaries.common import versions
from estimation.results.summaries.reproduction import JudgedClaim, ReproductionSummary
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
    folder = None if output is None else Path(output)
    say = progress or (lambda _: None)
    with reserved(folder):
        if folder is not None:
            check_destination(folder)
        say("Checking the claims")
        claims = [judge(claim, loaded.workings) for claim in loaded.document["claims"]]
        if folder is None:
            return public_results(_results(loaded, claims, values))
        exhibits = []
        for name in loaded.exhibits:
            say(f"Rebuilding {loaded.document['exhibits'][name]['title']}")
            exhibits.append(loaded.exhibit(name))
        results = _results(loaded, claims, values)  # only now, as an exhibit may ask for a plan that does not converge
        with whole_folder(folder) as draft:
            results.write(draft)
            _write_page(loaded, exhibits, results.summary, draft)
    return public_results(results)


def _results(
    paper: Paper, claims: list[JudgedClaim], values: Mapping[str, float] | None
) -> TypedResults[ReproductionSummary]:
    unconverged, warnings = paper.workings.unconverged, []
    if unconverged:
        warnings.append(f"The plans for {listed(unconverged)} did not converge, so do not rely on claims about them.")
    if values:
        warnings.append(f"These are not the paper's values: {listed(values)}. Remarks describe the paper's own.")
    summary = ReproductionSummary(
        warnings=tuple(warnings),
        paper=paper.name,
        citation=paper.document["citation"],
        converged=not unconverged,
        seed=paper.seed,
        verdicts=Counter(claim.verdict for claim in claims),
        claims=tuple(claims),
        versions=versions(),
    )
    return TypedResults(summary, {"claims": pd.DataFrame([claim.to_dict() for claim in claims])})


def _write_page(paper: Paper, exhibits: list[Exhibit], summary: ReproductionSummary, folder: Path) -> None:
    sections, formulas = [], {}
    (folder / "tables").mkdir()
    for exhibit in [*exhibits, paper.claims_exhibit()]:
        images = exhibit.images()
        parts: list[tuple[str, object]] = []
        for i, part in enumerate(exhibit.parts):
            name = f"{exhibit.name}_{i + 1}" if len(exhibit.parts) > 1 else exhibit.name
            if i in images:
                write_images({name: images[i]}, folder)
                parts.append(("image", base64.b64encode(images[i]).decode()))
            elif isinstance(part, TextTable):
                write_table(folder / "tables" / f"{name}.csv", pd.DataFrame(part.rows, columns=part.headers))
                parts.append(("table", part))
            elif isinstance(part, Latex):
                formulas[name] = str(part)
                parts += [("mathml", line) for line in _mathml_lines(part)]
            else:
                parts.append(("text", part))
        sections.append((exhibit, parts))
    page = render("paper.html", paper=paper.document, summary=summary, sections=sections)
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "equations.tex").write_text(latex_text(formulas), encoding="utf-8")
    write_toml(folder / "model.toml", paper.model.to_dict(), "The paper's model, with any values that were set.")


def _mathml_lines(block: Latex) -> list[str]:
    """Convert each line between the start and the end of an aligned block."""
    lines = "".join(block.splitlines()[1:-1]).split(r"\\")
    return [convert(line.replace("&", ""), display="block") for line in lines]
