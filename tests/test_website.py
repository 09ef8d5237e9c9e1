"""The site that `make docs` builds."""

import functools
import html
import json
import re
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from manual import DOCS, ROOT, text_of

import epicalib
from website import build, pages


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return build.build_site(tmp_path_factory.mktemp("manual") / "site").parent


@pytest.fixture(params=["disk", "server"])
def address(request, site):
    if request.param == "disk":
        yield f"{site.as_uri()}/"
        return
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_the_index_lists_every_page_under_the_manuals_parts():
    parts = [heading for entry in build.navigation() for heading in entry]
    assert parts == ["Home", "Tutorial", "How-to", "Reference", "Methods", "Glossary", "For developers"]


def test_a_page_that_the_index_lacks_is_named(monkeypatch):
    parts = build.listed_pages()
    del parts["Glossary"]
    monkeypatch.setattr(build, "listed_pages", lambda: parts)
    with pytest.raises(pages.BrokenManual, match=r"no row for docs/glossary\.md"):
        build.navigation()


def test_links_out_of_the_docs_are_turned_and_those_in_code_are_not(monkeypatch):
    text = "[a](../data) [b](../notebooks/chance.ipynb) [c](models.md#expressions) [d](https://x.org) `f[i](x)`"
    monkeypatch.setattr(pages, "as_markdown", lambda source: text)
    turned, targets = pages.with_site_links(DOCS / "index.md")
    assert turned == (
        "[a](repository/data/README.md) [b](repository/notebooks/chance.ipynb.md) [c](models.md#expressions) "
        "[d](https://x.org) `f[i](x)`"
    )
    assert targets == {ROOT / "data" / "README.md", ROOT / "notebooks" / "chance.ipynb", DOCS / "models.md"}
    with pytest.raises(pages.BrokenManual, match=r"docs/index\.md links to gone\.md"):
        pages.link_target(DOCS / "index.md", "gone.md")


@pytest.mark.slow
def test_every_page_is_in_the_navigation(site):
    menus = text_of(site / "index.html").partition("<article")[0]
    linked = set(re.findall(r'href="(?:\./)?([^"]+)\.html"', menus))
    assert {page.relative_to(DOCS).with_suffix("").as_posix() for page in DOCS.rglob("*.md")} <= linked


@pytest.mark.slow
def test_every_public_name_is_in_the_reference(site):
    reference = text_of(site / "python-reference.html")
    assert set(re.findall(r'<h3 id="\w+\.(\w+)"', reference)) == set(epicalib.__all__)
    assert 'id="estimation.Results.plot_fit"' in reference and "Rounded up to a power of two" in reference
    assert not re.findall(r":(?:func|class|meth|attr):", reference)


@pytest.mark.slow
def test_no_page_loads_from_another_host_or_shows_raw_markdown(site):
    for page in site.rglob("*.html"):
        text = text_of(page)
        assert not re.findall(r'<(?:script|link|img|iframe)[^>]* (?:src|href)="(?:https?:)?//', text), page.name
        paragraphs = html.unescape("".join(re.findall("<p>.*?</p>", text, re.DOTALL)))
        assert not re.findall(r"^(?:- |\|---|```).*", paragraphs, re.MULTILINE), page.name


@pytest.mark.slow
def test_the_search_index_has_the_glossarys_terms(site):
    entries = json.loads(text_of(site / "search.json"))["items"]
    assert "glossary.html#nowcast" in {entry["location"] for entry in entries}


@pytest.mark.slow
def test_the_search_works_in_a_browser(address):
    if not (browser_path := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    requested, errors = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=["--disable-background-networking"])
        page = browser.new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{address}tutorial.html")
        page.get_by_role("button", name="Search").first.click()
        page.get_by_placeholder("Search").press_sequentially("frailty")
        page.locator("a[href*='glossary.html'][href$='#frailty']").first.click()
        page.wait_for_url("**/glossary.html*")
        browser.close()
    assert not errors and all(url.startswith(address) for url in requested)
