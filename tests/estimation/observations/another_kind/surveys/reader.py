from estimation.observations.surveys.survey import Survey

from estimation.observations.kinds import ObservationReader
from estimation.sources.extracts import Extract
from estimation.sources.files import SOURCE_KEYS, named_column


class SurveyReader(ObservationReader):
    kind = Survey.kind
    column_keys = ("positive", "tested")

    def __init__(self, name, section, model, files):
        super().__init__(name, section, model, files)
        section.allow((*SOURCE_KEYS, *self.column_keys, "chance"))
        section.require("chance", '"prevalence"')
        self.chance = section.choice("chance", model.parameters, "a parameter")
        table = files.rows(section, self.column_keys)
        self.columns = {key: named_column(section, key, table, example=key) for key in self.column_keys}

    def names_used(self):
        return {self.chance}

    def finish(self, context):
        if self.chance is None or None in self.columns.values():
            return None
        counts, extract = {}, Extract()
        for key, column in self.columns.items():
            counts[key] = column.numbers(kind="count")
            extract.keys[key] = extract.add(column.name, counts[key])
        positive = self.columns["positive"]
        positive.refuse(counts["positive"] > counts["tested"], "{} is more than were tested.", "Correct it.")
        return Survey(self.name, positive.file, self.chance, counts["positive"], counts["tested"]), extract
