"""Lay the pages out in a temporary folder, and have Zensical build them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w

from website.pages import DOCS, ROOT, BrokenManual, copy_pages, place_on_site

HERE = Path(__file__).parent
INDEX = DOCS / "index.md"
LISTED_PAGE = re.compile(r"^\| \[(.+?)\]\((.+?)\) \|", re.MULTILINE)


def listed_pages() -> dict[str, dict[str, Path]]:
    """Return the parts of the manual, each with its pages by title, as the tables of docs/index.md have them."""
    parts = {}
    for section in INDEX.read_text(encoding="utf-8").split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        pages = {title.replace("`", ""): (DOCS / link).resolve() for title, link in LISTED_PAGE.findall(section)}
        if pages:
            parts[heading] = pages
    return parts


def navigation() -> list[dict]:
    parts = listed_pages()
    listed = {page for pages in parts.values() for page in pages.values()}
    unlisted = sorted(set(DOCS.rglob("*.md")) - listed - {INDEX})
    if unlisted:
        names = ", ".join(page.relative_to(ROOT).as_posix() for page in unlisted)
        raise BrokenManual(f"docs/index.md has no row for {names}. Add one to the table of its part.")

    entries: list[dict] = [{"Home": INDEX.name}]
    for heading, pages in parts.items():
        entries.append({heading: [{title: place_on_site(page)} for title, page in pages.items()]})
    return entries


def build_site(output: Path) -> Path:
    """Put the site in the place of the folder ``output``, and return its home page. A broken link stops the build."""
    settings = tomllib.loads((HERE / "zensical.toml").read_text(encoding="utf-8"))
    settings["project"]["nav"] = navigation()
    settings["project"]["plugins"]["mkdocstrings"]["handlers"]["python"]["paths"] = [str(ROOT)]
    with tempfile.TemporaryDirectory() as scratch:
        project = Path(scratch)
        copy_pages(project / "docs")
        shutil.copytree(HERE / "assets", project / "docs" / "assets")
        (project / "zensical.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")

        command = [sys.executable, "-m", "zensical", "build", "--strict"]
        finds_our_extension = os.environ | {"PYTHONPATH": str(ROOT)}
        if subprocess.run(command, cwd=project, env=finds_our_extension).returncode:
            raise BrokenManual("The site was not built, for the reasons above.")
        if output.exists():
            shutil.rmtree(output)
        shutil.copytree(project / "site", output)
    return output / "index.html"
