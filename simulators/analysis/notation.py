"""The user's names as LaTeX that pdflatex compiles with amsmath alone, each different from every other."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

import sympy as sp

from simulators.language.expressions import names_in
from simulators.language.level_operations import Dimension
from simulators.language.model import Model
from simulators.language.strata.names import split_name

_GREEK_COMMANDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega varsigma Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK_LETTERS = dict(zip("αβγδεζηθικλμνξπρστυφχψωςΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_COMMANDS.split(), strict=True))
# LaTeX has no commands for the Greek letters that look like Latin ones.
_GREEK_AS_LATIN = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo")
_SPELT_OUT = {*_GREEK_LETTERS.values(), "varepsilon", "vartheta", "varphi", "varrho"}
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0304": "=",
    "\u0306": "u",
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0323": "d",
    "\u0326": "c",
    "\u0327": "c",
}
_LATIN_LETTERS = dict(zip("ßæÆœŒøØłŁı", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"], strict=True))
# These need other fonts, so they are given in the usual plain spelling.
_RESPELT = str.maketrans({"đ": "d", "Đ": "D", "ð": "d", "Ð": "D", "þ": "th", "Þ": "Th"})


class Notation:
    """``names`` has the LaTeX for each of a model's names. One in a script that pdflatex lacks gets a stand-in."""

    def __init__(self, model: Model) -> None:
        written = model.written
        tables = (written.states, written.parameters, written.named_expressions, written.controls)
        self._descriptions = {name: entry.description for table in tables for name, entry in table.items()}
        self._descriptions = {name: text for name, text in self._descriptions.items() if not split_name(name)[1]}
        symbols = {name: _as_symbol(name) for name in self._descriptions}
        uses = Counter(symbols.values())
        self.names: dict[str, str] = {}
        self._stand_ins: list[str] = []
        for name, symbol in symbols.items():
            # I1 and I_1 would look alike, as would beta and the letter itself.
            if symbol is not None and uses[symbol] > 1:
                symbol = _in_italics(name) or symbol
            if symbol is None or symbol in self.names.values():
                self._stand_ins.append(name)
                symbol = rf"\mathbf{{x}}_{{{len(self._stand_ins)}}}"
            self.names[name] = symbol
        for state in written.states.keys() & model.strata.arrays.parts.keys():
            for number, stage in enumerate(model.strata.parts(state), start=1):
                self.names[stage] = rf"{{{self.names[state]}}}_{{\text{{stage {number}}}}}"
        self._symbols = {sp.Symbol(name): symbol for name, symbol in self.names.items()}

    @staticmethod
    def text(words: str) -> str:
        """Return a level or a dimension for LaTeX's text mode."""
        return _as_text(words) or "?"

    def _element(self, name: str) -> str | None:
        array, levels = split_name(name)
        if not (levels and array in self.names):
            return None
        return rf"{{{self.names[array]}}}_{{\text{{{self.text(', '.join(levels))}}}}}"

    def of(self, expr: sp.Expr, more: Mapping[sp.Symbol, str] | None = None) -> str:
        # Math mode ignores spaces, so words in a product would run together.
        has_words = any(re.match(r"[A-Za-z]{2}|\\textit", self.names.get(name, "")) for name in names_in(expr))
        elements = {sp.Symbol(name): element for name in names_in(expr) if (element := self._element(name))}
        dimensions = {each: rf"\text{{{self.text(each.name)}}}" for each in expr.atoms(Dimension)}
        # A transition's name may stand in an objective.
        others = {
            sp.Symbol(name): rf"\text{{{self.text(name)}}}" for name in names_in(expr) - self.names.keys() - {"t", "T"}
        }
        symbols = {**others, **self._symbols, **elements, **dimensions, **(more or {})}
        return str(sp.latex(expr, symbol_names=symbols, mul_symbol=r"\, " if has_words else None))

    def legend(self) -> list[str]:
        """Return a line for each stand-in. The name itself can stand only in a comment."""
        lines = []
        for name in self._stand_ins:
            meaning = _as_text(self._descriptions[name]) or "named in a comment of the source"
            lines.append(f"% {name}\n" + rf"{self.names[name]} &: \text{{{meaning}}}")
        return lines


def _as_symbol(name: str) -> str | None:
    """Return a name with what follows its first _, or its last digits, as a subscript."""
    plain = unicodedata.normalize("NFKC", name).translate(_GREEK_AS_LATIN)
    stem, *subscripts = plain.split("_")
    if not all([stem, *subscripts]):
        return _in_italics(plain)
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", stem):
        stem, subscripts = numbered[1], [numbered[2], *subscripts]
    words = []
    for part in (stem, *subscripts):
        word = _as_word(part)
        if word is None:
            return None
        words.append(word)
    return f"{words[0]}_{{{','.join(words[1:])}}}" if subscripts else words[0]


def _as_word(word: str) -> str | None:
    if word in _SPELT_OUT:
        return f"\\{word}"
    if all(letter.isascii() or letter in _GREEK_LETTERS for letter in word):
        return "".join(
            f"\\{_GREEK_LETTERS[letter]} " if letter in _GREEK_LETTERS else letter for letter in word
        ).strip()
    return _in_italics(word)


def _in_italics(word: str) -> str | None:
    text = _as_text(word)
    if not text:
        return text
    return rf"\textit{{{text}}}"


def _as_text(text: str) -> str | None:
    """Return text for LaTeX's text mode, or None if it has a letter that the standard fonts lack."""
    pieces: list[str] = []
    for letter in unicodedata.normalize("NFKD", " ".join(text.split())).translate(_RESPELT).translate(_GREEK_AS_LATIN):
        if unicodedata.combining(letter):
            if pieces and letter in _ACCENTS:  # the others, such as Vietnamese hooks, need other fonts
                pieces[-1] = f"\\{_ACCENTS[letter]}{{{pieces[-1]}}}"
        elif letter in _GREEK_LETTERS:
            pieces.append(f"$\\{_GREEK_LETTERS[letter]}$")
        elif letter in _LATIN_LETTERS:
            pieces.append(f"{{\\{_LATIN_LETTERS[letter]}}}")
        elif letter in "_%&#${}":
            pieces.append(f"\\{letter}")
        elif letter in "<>|":
            pieces.append(f"${letter}$")
        elif letter.isascii() and letter.isprintable() and letter not in "\\^~":
            pieces.append(letter)
        else:
            return None
    return "".join(pieces)
