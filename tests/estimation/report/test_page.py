import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from estimation import InputError, load_results, run, write_report
from estimation.number_text import chance, with_error, with_interval
from estimation.report.templates import render
from estimation.results.folder import check_destination
from simulators import simulate

HOSTILE = "<script>alert(1)</script> $\\frac{$ {{ 7 * 7 }}"


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.033492, 0.031728, 0.035329), "0.0335 (0.0317 to 0.0353)"),
        ((123456, 98765, 234567), "120,000 (99,000 to 230,000)"),
        ((1.00012, 1.00003, 1.00021), "1.00012 (1.00003 to 1.00021)"),
        ((0.108, 0.0996, 0.119), "0.108 (0.100 to 0.119)"),
        ((-8.5, -20, 0), "−8.5 (−20 to 0)"),
        ((2, 1, None), "2.0 (at least 1.0)"),
        ((0.9996, 0.9996, 0.9996), "1.00"),
    ],
)
def test_rounding_never_hides_an_interval(numbers, text):
    assert with_interval(*numbers) == text


def test_rounding_is_smaller_than_the_error_shown():
    assert [with_error(12345.67, error) for error in (1, 500)] == ["12,345.7 ± 2.0", "12,300 ± 1,000"]


def test_no_chance_is_called_certain():
    assert [chance(share) for share in (0, 0.341, 1)] == ["under 1%", "34%", "over 99%"]


def test_a_warning_sets_arguments_as_code_and_leaves_a_users_backticks():
    warning = "Column 'a `runs` <b>' is odd: use `bootstrap=200`, or `limits=[\"I<5\"]`."
    page = render("notebook.html", fit=None, main_table=None, warnings=[warning], tables=[])
    assert "Column &#39;a `runs` &lt;b&gt;&#39; is odd: use <code>bootstrap=200</code>, or " in page
    assert "<code>limits=[&#34;I&lt;5&#34;]</code>." in page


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


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A results folder with every section, moved from where it was made."""
    table = pd.DataFrame(
        {"date": pd.date_range("2021-01-01", periods=20), "n": simulate("sir", 20).states[0, 1:, 1].round()}
    )
    series = {"<script>": {"file": table, "time": "date", "value": "n", "measures": "I", "noise": "poisson"}}
    parameters = {"beta": {"between": [0.2, 2]}, "gamma": {"between": [0.05, 0.5]}}
    control = {"horizon": 30, "constraints": ["I <= 230"], "chance": 0.9, "strategies": True}
    folder = tmp_path_factory.mktemp("report")
    run({"model": "sir", "parameters": parameters, "series": series, "control": control}, folder / "made", seed=1)
    return (folder / "made").rename(folder / "moved")


@pytest.mark.slow
@pytest.mark.parametrize("width", [320, 390, 1280])
def test_the_page_works_in_a_browser(planned, width):
    if not (browser_path := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    report, events = write_report(planned), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": width, "height": 800})
        for kind in ("request", "pageerror", "console", "dialog"):
            page.on(kind, lambda event: events.append(getattr(event, "url", event)))
        page.goto(report.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert events == [report.as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= e.clientWidth)")
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt.length > 10)")
        assert page.locator("script").count() == 0 and "<script>" in page.inner_text("body")
        assert page.locator("h2").all_inner_texts()[:5] == [
            "The plan in brief",
            "Findings",
            "The data and the fit",
            "The plan",
            "Parameters",
        ]
        pictures = page.locator("img").count()
    assert report.stat().st_size < 5e6
    figures = sorted(planned.glob("figures/*.png"))
    assert len(figures) == pictures > 9 and all(len(pd.read_csv(path.with_suffix(".csv"))) for path in figures)


@pytest.mark.slow
def test_results_draw_on_a_given_axis_and_show_themselves(planned):
    results, axis = load_results(planned), Figure().add_subplot()
    assert results.plot_fit("<script>", ax=axis) is axis
    assert axis.lines[1].get_ydata().tolist() == results.tables["fit"]["observed"].tolist()
    for name in (
        "residuals",
        "prior_fit",
        "forecast",
        "state",
        "reproduction",
        "prior_posterior",
        "plan",
        "projection",
    ):
        assert getattr(results, f"plot_{name}")(ax=Figure().add_subplot()).has_data()
    with pytest.raises(InputError, match="Choose from: S, I, R"):
        results.plot_state("X")
    assert "The fit converged" in results._repr_html_() and "<script>" not in results._repr_html_()
    assert "S → I" in results.model._repr_html_()
