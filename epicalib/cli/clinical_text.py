"""The forms of stays and the prognosis from records, as the terminal shows them."""

from __future__ import annotations

from collections.abc import Iterator

from epicalib.cli.output import aligned
from estimation.report.tables.clinical_tables import forms_table, main_tables
from estimation.report.text.clinical_text import best_form, pasting_steps, prognosis_notes
from estimation.results.summaries.clinical import ClinicalParts


def clinical_lines(summary: ClinicalParts, unit: str) -> Iterator[str]:
    for name, prognosis in (summary.prognosis or {}).items():
        for titled in main_tables(prognosis, unit):
            yield from ["", f"{titled.title} ({name}):", *aligned(**vars(titled.table))]
        yield from ["", *(f"- {note}" for note in prognosis_notes(prognosis))]
    for name, comparison in (summary.stay_forms or {}).items():
        yield from ["", f"Forms of the stays {name}:", *aligned(**vars(forms_table(comparison))), best_form(comparison)]
    if summary.stage_lines is not None:
        for instruction, lines in pasting_steps(summary.stage_lines):
            yield from ["", instruction, "", *lines]
