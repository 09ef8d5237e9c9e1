import re
from pathlib import Path

import pytest

from estimation import run, write_report
from estimation.report.numbers import chance, with_interval
from estimation.results.folder import check_destination

HOSTILE = "<script>alert(1)</script> $\\frac{$ {{ 7 * 7 }}"


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.033492, 0.031728, 0.035329), "0.0335 (0.0317 to 0.0353)"),
        ((123456, 98765, 234567), "120,000 (99,000 to 230,000)"),
        ((1.00012, 1.00003, 1.00021), "1.00012 (1.00003 to 1.00021)"),
        ((-8.5, -20, 0), "−8.5 (−20 to 0)"),
        ((2, 1, None), "2.0 (at least 1.0)"),
        ((0.9996, 0.9996, 0.9996), "1.00"),
    ],
)
def test_rounding_never_hides_an_interval(numbers, text):
    assert with_interval(*numbers) == text


def test_no_chance_is_called_certain():
    assert [chance(share) for share in (0, 0.341, 1)] == ["under 1%", "34%", "over 99%"]


def test_users_text_stays_text_and_the_page_can_be_made_again(write, decay):
    series = {"file": write("d.csv", "t,n\n1,70\n2,50\n3,42\n"), "time": "t", "value": "n", "measures": "X"}
    study = {"name": HOSTILE, "description": HOSTILE, "model": decay, "series": {"../=" + HOSTILE: series}}
    run({**study, "parameters": {"k": {"between": [0.1, 1], "description": HOSTILE}}}, "out", method="mle")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $\\frac{$ {{ 7 * 7 }}" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert {path.name for path in Path().iterdir()} == {"d.csv", "out"}

    Path("out/report.html").unlink()
    assert write_report("out").read_text(encoding="utf-8") == page
    check_destination(Path("out"))
