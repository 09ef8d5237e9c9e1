"""The results of ``analyze``, and their folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimation.results.description import describe_model
from estimation.results.folder import whole_folder
from estimation.results.formats import RESULTS_FORMAT, plain, write_toml
from estimation.results.results import Results
from simulators.analysis.analysis import Analysis
from simulators.analysis.ranges import GlobalSensitivity, Sweep


def latex_text(blocks: dict[str, str]) -> str:
    """Return displayed equations, for a document that loads amsmath."""
    return "\n".join(f"% {title}\n\\[\n{block}\n\\]\n" for title, block in blocks.items())


@dataclass(frozen=True)
class AnalysisResults:
    analysis: Analysis
    swept: Sweep | None
    varied: GlobalSensitivity | None

    def results(self) -> Results:
        summary, tables = {"format": RESULTS_FORMAT, **self.analysis.to_dict()}, self.analysis.tables()
        if swept := self.swept:
            summary["warnings"] += swept.warnings
            summary["sweep"] = {
                "outcome": swept.outcome.text,
                "until": swept.outcome.until,
                "grid": swept.grid,
                "values": swept.results,
            }
            tables["sweep"] = swept.table()
        if varied := self.varied:
            summary["warnings"] += varied.warnings
            indices = varied.table.set_index("parameter").to_dict("index")
            about = {
                "outcome": varied.outcome.text,
                "until": varied.outcome.until,
                "samples": varied.samples,
                "seed": varied.seed,
            }
            summary["global_sensitivity"], tables["global_sensitivity"] = {**about, "parameters": indices}, varied.table
        return Results(plain(summary), tables)

    def write(self, folder: Path) -> None:
        from estimation.report.figures.drawing import house_style, png  # matplotlib is slow to import
        from estimation.report.page import write_images

        with whole_folder(folder) as draft, house_style():
            self.results().write(draft)
            write_toml(draft / "model.toml", self.analysis.model.to_dict(), "The model, with any values from --set.")
            (draft / "equations.tex").write_text(latex_text(self.analysis.latex()), encoding="utf-8")
            write_images({name: png(figure) for name, figure in self._figures().items() if figure}, draft)

    def _figures(self) -> dict[str, Any]:
        from estimation.report.figures import charts
        from estimation.report.figures.flow_diagram import flow_diagram

        model, sensitivity = self.analysis.model, self.analysis.sensitivity
        figures = {"flow": flow_diagram(model)}
        if any(index is not None for own in sensitivity.values() for index in own.values()):
            figures["sensitivity"] = charts.index_bars(sensitivity)
        if self.varied:
            figures["global_sensitivity"] = charts.global_bars(self.varied.table, self.varied.outcome.text)
        if (swept := self.swept) and len(swept.grid) == 1:
            ((name, values),) = swept.grid.items()
            figures["sweep"] = charts.sweep_curve(name, values, swept.results, swept.outcome.text)
            figures["sweep_paths"] = charts.sweep_paths(describe_model(model), name, swept.paths(), list(model.states))
        elif swept and min(swept.results.shape) > 1 and np.isfinite(swept.results).any():
            figures["sweep"] = charts.surfaces([(swept.grid, swept.results, swept.outcome.text)], contours=True)
        return figures
