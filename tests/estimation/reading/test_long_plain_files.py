"""A long file with no quotes is parsed by Arrow, and must read just as it does by the general parser."""

import pytest

from estimation import InputError
from simulators.reading import text_files

ROWS = [f"2021-03-{day:02},{3 * day},{'Nörd' if day % 2 else 'Süd'}" for day in range(1, 21)]
HEADER = "when,n,place"
FILES = {
    "plain": [HEADER, *ROWS],
    "blank rows": [HEADER, *ROWS[:5], "", ",,", " , ,\u00a0", *ROWS[5:], ""],
    "a title": ["Cases by day,,", "", HEADER, *ROWS],
    "a ragged title": ["Cases by day", HEADER, *ROWS],
    "the header again": [HEADER, *ROWS[:5], HEADER, *ROWS[5:]],
    "a total and a note": [HEADER, *ROWS, "Total,630,", "Source: the office,,"],
    "a short row": [HEADER, *ROWS[:5], "2021-03-06,18", *ROWS[6:]],
    "a long row": [HEADER, *ROWS[:5], "2021-03-06,1,800,Süd", *ROWS[6:]],
    "spaces and marks": [HEADER, *(row.replace(",", ", ") for row in ROWS[:-2]), "2021-03-19,NA,x", "2021-03-20,<5,x"],
    "a bad cell": [HEADER, *ROWS[:7], "2021-03-08,many,Süd"],
    "semicolons": [row.replace(",", ";") for row in (HEADER, *ROWS)],
}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("name", FILES)
def test_both_parsers_give_one_result(name, ending, study_of, monkeypatch):
    def outcome():
        try:
            study = study_of(ending.join(FILES[name]).encode())
        except InputError as error:
            return str(error)
        return repr((study.describe(), study.warnings, study.series[0].rows))

    general = outcome()
    monkeypatch.setattr(text_files, "PLAIN_FROM", 0)
    assert outcome() == general


def test_a_plain_file_is_taken_and_one_with_quotes_is_not(monkeypatch):
    monkeypatch.setattr(text_files, "PLAIN_FROM", 0)
    assert text_files.plain_grid(b"a,b\n1,2\n", "d.csv", ()).to_numpy().tolist() == [["a", "b"], ["1", "2"]]
    assert text_files.plain_grid(b'a,b\n"1",2\n', "d.csv", ()) is None
