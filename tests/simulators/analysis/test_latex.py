import re
import shutil
import subprocess

import pytest

from estimation.report.text.analysis_text import latex_text
from simulators import analyze, load_model
from simulators.analysis.notation import Notation

NAMES = {
    "β": r"\beta",
    "Δt": r"\Delta t",
    "µ_x": r"\mu_{x}",  # the micro sign
    "γ₁": r"\gamma_{1}",
    "gamma_h1": r"\gamma_{h1}",
    "p_die_at_home": "p_{die,at,home}",
    "taxa_óbito": r"taxa_{\textit{\'{o}bito}}",
    "größe": r"\textit{gr\"{o}{\ss}e}",
    "tỷ_lệ": r"\textit{ty}_{\textit{l\^{\d{e}}}}",
    "ação_ά": r"\textit{a\c{c}\~{a}o}_{\textit{\'{$\alpha$}}}",
    "_k": r"\textit{\_k}",
    "a__b_": r"\textit{a\_\_b\_}",
    "local": "local",  # sympy would read this as a calligraphic "lo"
    "xscr": "xscr",
    "digamma": "digamma",
    "k1": r"\textit{k1}",
    "k_1": r"\textit{k\_1}",
    "rho": r"\textit{rho}",
    "ρ": r"\textit{$\rho$}",
    "感染率": r"\mathbf{x}_{1}",
    "доля_1": r"\mathbf{x}_{2}",
    "معدل": r"\mathbf{x}_{3}",
}


@pytest.fixture
def awkward():
    descriptions = {"感染率": "50% of R&D, in $ {per_day} #1 < ½", "доля_1": "a_b & 5% {$ #}", "معدل": r"\input{x} ^~"}
    return {
        "parameters": {name: {"value": 0.5, "description": descriptions.get(name, "")} for name in NAMES},
        "definitions": {"força": "β * 病 / população", "população": "Sãos + 病"},
        "states": {"Sãos": 99, "病": 1},
        "transitions": {
            "catch": {"from": "Sãos", "to": "病", "rate": "(1 - ü_1) * força * Sãos"},
            "heal": {"from": "病", "to": "Sãos", "rate": f"({' + '.join(f'{name}^2' for name in NAMES)}) * 病"},
        },
        "controls": {"ü_1": {"between": [0, 1e-5]}},
        "objective": {"minimize": "max(病, 2) + ü_1^2", "constraints": ["força <= 3"]},
    }


def test_greek_letters_are_commands_and_accented_names_are_text(case, epicalib):
    case("latex_greek")
    text = epicalib("analyze b.toml --latex").out
    assert text.isascii()
    assert all(part in text for part in (r"\beta\, \beta_{1}", r"\gamma", r"taxa_{\textit{\'{o}bito}}"))


def test_each_name_has_its_own_symbol():
    names = Notation(load_model({"extends": "dengue_sirsi", "parameters": dict.fromkeys(NAMES, 1)})).names
    assert {name: names[name] for name in NAMES} == NAMES


def test_other_scripts_stand_only_in_comments_and_definitions_are_given(awkward):
    text = latex_text(analyze(awkward, time_limit=0).latex())
    assert re.sub(r"(?<!\\)%.*", "", text).isascii()
    assert "% доля_1\n" + r"\mathbf{x}_{3} &: \text{a\_b \& 5\% \{\$ \#\}}" in text
    assert r"\textit{popula\c{c}\~{a}o} &= \textit{S\~{a}os} + \mathbf{x}_{1}" in text
    assert r"1 \cdot 10^{-5}" in text


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_pdflatex_compiles_it(awkward, case, write):
    case("latex_greek")
    body = latex_text(analyze(awkward, time_limit=0).latex()) + latex_text(analyze("b.toml").latex())
    write("all.tex", r"\documentclass{article}\usepackage{amsmath}\begin{document}" + f"\n{body}" + r"\end{document}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert b"Warning" not in done.stdout
