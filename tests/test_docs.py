"""The commands, code, files, links and messages that the docs show."""

import ast
import re
import shutil
import tomllib

import pandas as pd
import pytest
import typer
from floors import declared_floors
from manual import BLOCK, DOCS, HOW_TO_PAGES, ROOT, blocks_in, commands_in, follow, text_of

import estimation
import simulators
from epicalib.cli import app

README = ROOT / "README.md"
MAIN_PAGES = sorted(DOCS.glob("*.md"))
PAGES = [README, ROOT / "CHANGELOG.md", ROOT / "data" / "README.md", *MAIN_PAGES, *HOW_TO_PAGES]
PACKAGES = ("epicalib", "estimation", "simulators")
COMMANDS = typer.main.get_command(app).commands


@pytest.mark.slow
def test_the_readme_and_the_tutorial_work_as_printed(tmp_path, public_data, capfd):
    shutil.copy(public_data / "covid_italy" / "dpc-covid19-ita-regioni.csv", tmp_path)
    done = set()
    assert follow("README.md", done)["results"].converged
    follow("docs/tutorial.md", done)
    shown = blocks_in(ROOT / "docs/tutorial.md", "text")[0]
    assert set(shown.splitlines()) <= set(capfd.readouterr().out.splitlines())
    summary = estimation.load_results(tmp_path / "toscana").summary
    assert all(check["fits"] for check in summary["fit"].values())
    assert summary["posterior"]["derived"]["R_end"]["median"] == pytest.approx(1.25, abs=0.05)  # as the tutorial says
    assert (tmp_path / "plan" / "report.html").is_file()


@pytest.mark.slow
def test_the_other_pages_work_as_printed(tmp_path, public_data, demo):
    days = pd.date_range("2021-01-01", periods=30)
    cases = pd.DataFrame({"date": days.repeat(2), "region": ["North", "South"] * 30, "cases": range(20, 80)})
    cases.to_excel(tmp_path / "cases.xlsx", index=False)
    for page in MAIN_PAGES:  # test_how_to.py follows the how-to pages
        if page.stem not in ("tutorial", "python", "adaptive"):  # the last has only its how-to page's command
            follow(page, set())
    names = follow("docs/python.md", set())
    assert names["posterior"].converged and names["plan"].converged


def test_every_command_that_is_shown_has_such_options():
    shown = [words for page in PAGES for _, _, code in BLOCK.findall(text_of(page)) for words in commands_in(code)]
    for name, command in COMMANDS.items():
        examples = [words for text in re.findall("Example: (.*)", command.help) for words in commands_in(text)]
        assert name in {words[0] for words in examples}
        shown += examples
    for name, *words in shown:
        assert COMMANDS[name].make_context(name, words).params


def test_the_models_and_studies_that_are_shown_are_read(write):
    assert all(tomllib.loads(code) for page in PAGES for code in blocks_in(page, "toml"))
    blocks = {page.stem: blocks_in(page, "toml") for page in MAIN_PAGES}
    model = simulators.load_model(write("model.toml", blocks["models"][0]))
    assert simulators.load_model(model.to_dict() | tomllib.loads(blocks["control"][0])).objective.hold == 7
    write("cases.csv", "date,cases\n2020-10-31,3\n2020-11-01,5\n2020-11-02,4\n")
    whole_study, parameters, derived, series = blocks["studies"][:4]
    assert list(estimation.load_study(write("whole.toml", whole_study)).estimated) == ["beta"]
    text = f'model = "covid_hospital"\n{parameters}reported = 0.5\n{derived}{series}'
    study = estimation.load_study(write("s.toml", text))
    assert set(study.walks) == {"R_t"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}, anchor


def test_the_floors_that_are_shown_are_those_declared():
    rows = text_of(ROOT / "docs/installing.md").partition("| Floors |")[2].partition("\n\n")[0]
    shown = dict(re.findall(r"(?:^\||,) (\w+) (\d[\d.]*)", rows, re.MULTILINE))
    assert "pandas" in shown and shown.items() <= declared_floors().items()


def test_every_public_name_and_built_in_is_listed():
    lists = {
        "python": [*estimation.__all__, *simulators.__all__],
        "models": simulators.built_in_models(),
        "examples": estimation.example_studies(),
    }
    for page, names in lists.items():
        assert not [name for name in names if f"`{name}`" not in text_of(ROOT / "docs" / f"{page}.md")]


def test_the_command_the_citation_and_the_changelog_have_the_projects_version(epicalib):
    version = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]["version"]
    assert epicalib("--version").out.split() == ["epicalib", version]
    assert f"\nversion: {version}\n" in text_of(ROOT / "CITATION.cff")
    assert re.search("^## (.*)", text_of(ROOT / "CHANGELOG.md"), re.MULTILINE)[1] == version


def test_the_messages_that_are_explained_exist(epicalib, write):
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    nodes = [node for path in files for node in ast.walk(ast.parse(text_of(path)))]
    said = "\n".join(node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    page = text_of(ROOT / "docs" / "messages.md")
    first_cells = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    phrases = [phrase for cell in first_cells for phrase in re.findall("`(.*?)`", cell)]
    assert len(phrases) > 100 and not [phrase for phrase in phrases if phrase not in said]
    write("flu.csv", "date,in_bed\n1978-01-22,3\n1978-01-23,8\n")
    study = next(code for file, _, code in BLOCK.findall(text_of(README)) if file == "flu.toml")
    assert epicalib("check", write("flu.toml", study.replace('"in_bed"', '"in_beds"'))).err in page
