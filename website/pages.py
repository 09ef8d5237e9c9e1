"""The site's pages: those of docs/, and one for each other file of the repository to which they link.

Links are written to work in the repository. Here they are turned to where their targets lie on the site.
"""

import posixpath
import re
import shutil
from pathlib import Path

from website.notebooks import notebook_as_markdown
from website.python_reference import python_reference

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
PICTURES = (".png", ".jpg", ".svg")
# Code comes first, so that what looks like a link in it is passed over.
CODE_OR_LINK = re.compile(r"^```.*?^```|`[^`\n]*`|\]\((?!\w+:)(?P<path>[^)#\s]+)", re.MULTILINE | re.DOTALL)


class BrokenManual(Exception):
    """A fault in the pages, such as a link that leads nowhere."""


def place_on_site(source: Path) -> str:
    if source.is_relative_to(DOCS):
        place = source.relative_to(DOCS).as_posix()
    else:
        place = f"repository/{source.relative_to(ROOT).as_posix()}"
    if source.suffix in (".md", *PICTURES):
        return place
    return f"{place}.md"


def link_target(page: Path, link: str) -> Path:
    target = (page.parent / link).resolve()
    if not target.exists():
        raise BrokenManual(f"{page.relative_to(ROOT).as_posix()} links to {link}, which does not exist.")
    if (target / "README.md").is_file():
        return target / "README.md"
    return target


def as_markdown(source: Path) -> str:
    title = f"# {source.relative_to(ROOT).as_posix()}\n\n"
    if source.is_dir():
        files = [file for file in sorted(source.iterdir()) if is_text(file)]
        return title + "".join(f"- [{file.name}]({source.name}/{file.name})\n" for file in files)

    text = source.read_text(encoding="utf-8")
    if source.suffix == ".ipynb":
        return notebook_as_markdown(text, source.relative_to(ROOT).as_posix())
    if source.suffix != ".md":
        return f"{title}```{source.suffix.removeprefix('.')}\n{text}\n```\n"
    if source == DOCS / "python-reference.md":
        return text + python_reference(ROOT)
    return without_escaped_bars(text)


def is_text(file: Path) -> bool:
    return file.suffix in (".md", ".ipynb", ".py", ".toml")


def without_escaped_bars(text: str) -> str:
    """In a table, GitHub needs a backslash before a bar even in code. The site would show that backslash."""

    def mend_row(row: re.Match) -> str:
        return re.sub(r"`[^`]*`", lambda code: code[0].replace("\\|", "|"), row[0])

    return re.sub(r"^\|.*", mend_row, text, flags=re.MULTILINE)


def with_site_links(source: Path) -> tuple[str, set[Path]]:
    """Return a page's text for the site, and the files to which it links."""
    targets = set()
    folder = posixpath.dirname(place_on_site(source)) or "."

    def turn_link(match: re.Match) -> str:
        if match["path"] is None:
            return match[0]
        target = link_target(source, match["path"])
        targets.add(target)
        return f"]({posixpath.relpath(place_on_site(target), folder)}"

    return CODE_OR_LINK.sub(turn_link, as_markdown(source)), targets


def copy_pages(folder: Path) -> None:
    waiting = set(DOCS.rglob("*.md"))
    copied = set()
    while waiting:
        source = waiting.pop()
        copied.add(source)
        copy = folder / place_on_site(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        if source.suffix in PICTURES:
            shutil.copyfile(source, copy)
        else:
            text, targets = with_site_links(source)
            copy.write_text(text, encoding="utf-8")
            waiting |= targets - copied
