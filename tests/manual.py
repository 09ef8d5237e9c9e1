"""The manual's pages, and how to follow one as a reader would."""

import re
import shlex
from pathlib import Path

import pytest

from epicalib.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
HOW_TO_PAGES = sorted((DOCS / "how-to").glob("*.md"))
# These take minutes, so benchmarks/ runs them; or they need a cluster, as tests/estimation/regions sets up.
ONLY_PARSED = ("run italy_regions", "backtest italy", "run vaccine_priority", "--from lives", "--scheduler")
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def commands_in(code):
    lines = [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]
    return [tuple(words[1:]) for words in lines if words[:1] == ["epicalib"]]


def follow(page, done):
    """Do as a reader would. A block that follows a file's name and a colon is that file."""
    names = {}
    for file, language, code in BLOCK.findall(text_of(ROOT / page)):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "sh":
            run_commands(code, done)
    return names


def run_commands(code, done):
    """Run those that are not yet ``done``, and add them to it."""
    for words in commands_in(code):
        if words in done or any(part in " ".join(words) for part in ONLY_PARSED):
            continue
        with pytest.raises(SystemExit) as stopped:
            main(list(words))
        assert not stopped.value.code, words
        done.add(words)


def blocks_in(page, wanted_language):
    return [code for _, language, code in BLOCK.findall(text_of(page)) if language == wanted_language]
