from estimation.observations.censuses.census import Census

from estimation.observations.kinds import ObservationReader
from estimation.sources.extracts import Extract
from estimation.sources.files import SOURCE_KEYS, named_column
from simulators.language.entries import read_formula


class CensusReader(ObservationReader):
    kind = Census.kind
    column_keys = ("time", "value")
    observes_path = True

    def __init__(self, name, section, model, files):
        super().__init__(name, section, model, files)
        section.allow((*SOURCE_KEYS, *self.column_keys, "measures"))
        self.measures = read_formula(section, "measures")
        table = files.rows(section, self.column_keys)
        self.columns = {key: named_column(section, key, table, example=key) for key in self.column_keys}

    def finish(self, context):
        if self.measures is None or None in self.columns.values():
            return None
        numbers, extract = {}, Extract()
        for key, column in self.columns.items():
            numbers[key] = column.numbers()
            extract.keys[key] = extract.add(column.name, numbers[key])
        file = self.columns["time"].file
        return Census(self.name, file, self.measures, numbers["time"], numbers["value"], numbers["value"]), extract
