"""The job of analysing a model: its analysis, sweep and global sensitivity as results, and as a folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from estimation.report.text.analysis_text import latex_text
from estimation.results.folder import whole_folder
from estimation.results.formats import MODEL_NOTE, write_toml
from estimation.results.results import TypedResults
from estimation.results.summaries.analysis import AnalysisSummary, GlobalSensitivitySummary, SweepSummary
from simulators.analysis.analysis import Analysis
from simulators.analysis.ranges import GlobalSensitivity, Sweep


@dataclass(frozen=True)
class AnalysisResults:
    analysis: Analysis
    swept: Sweep | None
    varied: GlobalSensitivity | None

    def typed(self) -> TypedResults[AnalysisSummary]:
        document, tables = self.analysis.to_dict(), self.analysis.tables()
        warnings = list(document.pop("warnings"))
        sweep = sensitivity = None
        if self.swept is not None:
            warnings += self.swept.warnings
            sweep, tables["sweep"] = _sweep_summary(self.swept), self.swept.table()
        if self.varied is not None:
            warnings += self.varied.warnings
            sensitivity, tables["global_sensitivity"] = _sensitivity_summary(self.varied), self.varied.table
        summary = AnalysisSummary(
            warnings=tuple(dict.fromkeys(warnings)), analysis=document, sweep=sweep, global_sensitivity=sensitivity
        )
        return TypedResults(summary, tables)

    def write(self, folder: Path) -> None:
        from estimation.report.figures.analysis_figures import analysis_images  # matplotlib is slow to import
        from estimation.report.figures.files import write_images

        with whole_folder(folder) as draft:
            self.typed().write(draft)
            write_toml(draft / "model.toml", self.analysis.model.to_dict(), MODEL_NOTE)
            (draft / "equations.tex").write_text(latex_text(self.analysis.latex()), encoding="utf-8")
            write_images(analysis_images(self.analysis, self.swept, self.varied), draft)


def _sweep_summary(swept: Sweep) -> SweepSummary:
    grid = {name: tuple(values) for name, values in swept.grid.items()}
    return SweepSummary(outcome=swept.outcome.text, until=swept.outcome.until, grid=grid, values=swept.results)


def _sensitivity_summary(varied: GlobalSensitivity) -> GlobalSensitivitySummary:
    return GlobalSensitivitySummary(
        outcome=varied.outcome.text,
        until=varied.outcome.until,
        samples=varied.samples,
        seed=varied.seed,
        parameters=varied.table.set_index("parameter").to_dict("index"),
    )
