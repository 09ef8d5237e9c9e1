"""Labels as bands of age, and matched to a dimension's levels."""

import math

import pytest

from simulators.errors import InputError
from simulators.language.arrays.bands import Band, band_of, bands_of
from simulators.language.arrays.matching import match_levels

OPEN = math.inf
SPELLINGS = {
    (
        0,
        5,
    ): "0-4|00-04|0–4|0 to 4|under 5|<5|<=4|[0,5)|[0, 4]|(-1, 4]|Y_LT5|A00-A04|X0.4|age_0_4|0 bis unter 5|0 a 4 anos",
    (65, 75): "65-74 years|Y65-74|Aged 65 to 74|65 - 74 Jahre|65_74|(65-74)|de 65 a 74 años",
    (75, OPEN): "75+|75plus|75plus years|75 and over|75 years or older|Y_GE75|≥75|>74|[75,Inf)|A75+|75 e oltre|75-999",
    (17, 18): "17|17.0|Y17|17 years|Age 17",
    (0, 1): "<1|0|Under 1 year|Menor de 1 ano|0-11 months",
    (0.5, 5): "6 months-4 years|6m-4y",
}


def test_each_spelling_gives_its_band():
    for ends, spellings in SPELLINGS.items():
        assert {label: band_of(label) for label in spellings.split("|")} == dict.fromkeys(
            spellings.split("|"), Band(*ends)
        )


def test_other_texts_are_no_bands():
    assert not any(
        map(band_of, ["female", "2021", "9-5", "05-Sep", "2021-04-06", "", "ITC1", "S92000003", "-1", "7.47"])
    )


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("0-5|5-10|10-15|15+", "0-4|5-9|10-14|15+"),
        ("0|1|5|10", "0|1-4|5-9|10+"),
        ("0|1|2|3+", "0|1|2|3+"),
        ("0-69|70-79|>80", "0-69|70-79|80+"),
        ("0-80|>80", "0-80|81+"),
        ("<1|01-Apr|05-Sep|Oct-14|15+", "0|1-4|5-9|10-14|15+"),
        ("0|2024-04-01|9-May|2014-10-01|15+", "0|1-4|5-9|10-14|15+"),
    ],
)
def test_neighbours_settle_a_label(labels, expected):
    assert "|".join(map(str, bands_of(labels.split("|")).values())) == expected


def test_each_label_gets_its_part():
    labels = ["00+", "0-4", "5-19", "0-19", "20-59", "60-69", "70+", "unbekannt", "nurses"]
    match = match_levels(labels, ["0-19", "20-39", "40-59", "60-64", "65+"])
    assert match.within == {"0-4": "0-19", "5-19": "0-19", "70+": "65+"}
    assert match.covers == {"20-59": ("20-39", "40-59")}
    assert match.straddles == {"60-69": ("60-64", "65+")}
    assert (match.totals, match.subtotals) == (["00+"], ["0-19"])
    assert (match.unknown, match.unmatched) == (["unbekannt"], ["nurses"])


def test_texts_match_whatever_their_case_and_may_be_renamed():
    match = match_levels([" FEMALE", "M", "All"], ["female", "male"], {"m": "male"})
    assert match.covers == {" FEMALE": ("female",), "M": ("male",)}
    assert not match.faults()


def test_a_named_level_takes_the_ages_of_its_band():
    match = match_levels(["0-9", "10-17", "18+"], ["children", "adults"], {"0-17": "children", "18+": "adults"})
    assert match.touched == {"0-9": ("children",), "10-17": ("children",), "18+": ("adults",)}


def test_one_message_names_every_fault():
    match = match_levels(["0-9", "5-14", "20-44", "elderly"], ["0-19", "20-39", "40-59", "60+"])
    with pytest.raises(InputError) as raised:
        match.require("model.toml", "the ages")
    for part in ("'0-9' and '5-14'", "'20-44' (20-39, 40-59)", "15-19 of '0-19'", "matches '60+'", "level: 'elderly'"):
        assert part in str(raised.value)


def test_what_is_mended_or_falls_short_is_said():
    mended, short = match_levels(["0-4", "05-Sep", "10-79"], ["0-9", "10+"]).warnings()
    assert "'05-Sep' as 5-9" in mended
    assert "end below 80" in short
