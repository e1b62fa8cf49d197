"""From mathematics as it is printed or pasted, to the expressions of a model file."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from ...common import InputError, clip
from ...model import FUNCTIONS, Expr, parse
from ..cells import spelt

WORD = r"[^\W\d_]\w*"
_SIGNS = str.maketrans("−–—‐‑×·∙⋅∗′’÷⁄∕[]", "-----*****''///()")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(rf"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{WORD}|\*\*|[<>=!]=|[-+*/^(),<>])")
_GROUP = r"\s*\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"


def _greek(match: re.Match[str]) -> str:
    """A LaTeX command as its letter, so that the name after it stays apart."""
    word = match[1].removeprefix("var")
    try:
        case = "SMALL" if word.islower() else "CAPITAL"
        return unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")
    except KeyError:
        return f" {match[1]}"


def _without_latex(line: str) -> str:
    line = re.sub(
        r"\\(begin|end|label|tag)\{[^}]*\}|\\(left|right|[bB]igg?|nonumber|q?quad)(?![a-z])"
        r"|\\[\\,;:! ()\[\]]|[$&]",
        " ",
        line,
    )
    line = re.sub(r"\\(cdot|times)(?![a-z])", "*", line)
    line = re.sub(rf"\\(?:mathrm|text|mathit){_GROUP}", r"\1", line)
    line = re.sub(rf"\\dot{_GROUP}(_\{{\w+\}}|_\w)?", r"\1\2'", line)
    while (shorter := re.sub(rf"\\[dt]?frac{_GROUP}{_GROUP}", r"((\1)/(\2))", line)) != line:
        line = shorter
    line = re.sub(r"\\([A-Za-z]+)", _greek, line)
    return re.sub(r"_\{(\w+)\}", r"_\1", line).replace("{", "(").replace("}", ")")


def plain(line: str) -> str:
    """With ordinary signs and brackets. A dot above a letter becomes a prime after the name."""
    line = re.sub(f"[{_RAISED}]+", lambda match: f"^({match[0]})", line.replace("\u200b", ""))
    line = re.sub(r"(\w)\u0307(\w*)", r"\1\2'", unicodedata.normalize("NFD", line))
    line = unicodedata.normalize("NFKC", _without_latex(line)).translate(_SIGNS)
    return re.sub(r"(?<=\d)\s*x\s*(?=10\s*\^)", "*", line)


def file_name(word: str) -> str:
    """How a model file spells it: Greek letters by their names, and underscores kept."""
    return "_".join(map(spelt, word.split("_")))


class Vocabulary:
    """The names that the text gives a meaning. Letters that stand together are split into these."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = {spelt(name): name for name in names}

    def _split(self, word: str) -> list[str]:
        letters = [spelt(letter) for letter in word if letter != "_"]

        @cache
        def readings(start: int) -> list[tuple[str, ...]]:
            """The ways with the fewest names."""
            found = [
                (self.names[head], *rest)
                for end in range(start + 1, len(letters) + 1)
                if (head := "".join(letters[start:end])) in self.names
                for rest in (readings(end) if end < len(letters) else [()])
            ]
            return [way for way in found if len(way) == min(map(len, found))][:2]

        ways = readings(0) if len(letters) < 200 else []
        if len(ways) > 1:
            raise InputError(
                f"{word} could be {' or '.join('*'.join(way) for way in ways)}. Put * between the names."
            )
        return list(ways[0]) if ways else []

    def _words(self, word: str, following: str, in_wave: bool) -> list[str]:
        if following == "(" and spelt(word) not in self.names:
            for function in (*FUNCTIONS, "ln"):
                before = word.removesuffix(function)
                if before != word and (not before or self._split(before)):
                    return [*self._split(before), {"ln": "log"}.get(function, function) + "("]
        if found := self._split(word):
            return found
        if following == "^" and word.endswith("e") and (word == "e" or self._split(word[:-1])):
            return [*self._split(word[:-1]), "2.718281828459045"]
        if in_wave and (found := Vocabulary([*self.names.values(), "pi"])._split(word)):
            return ["3.141592653589793" if name == "pi" else name for name in found]
        raise InputError(
            f"{clip(word)} is not made of names that have a value or an equation. Give each a line, "
            "such as beta = 1.2."
        )

    def read(self, text: str) -> Expr:
        tokens, position, text = [], 0, text.rstrip()
        while position < len(text):
            if (match := _TOKEN.match(text, position)) is None:
                raise InputError(f"{text[position:].lstrip()[0]!r} cannot stand in an equation.")
            tokens.append(match[1])
            position = match.end()
        pieces: list[str] = []
        # For each open bracket: whether it is within a sine or cosine, and whether a divisor is being read.
        levels = [[False, False]]
        while tokens:
            token, following = tokens.pop(0), "".join(tokens[:1])
            words = self._words(token, following, levels[-1][0]) if re.fullmatch(WORD, token) else [token]
            if words[-1][-1] == "(" and token != "(":
                tokens.pop(0)
            elif words[-1] in self.names.values() and tokens[:3] == ["(", "t", ")"]:
                del tokens[:3]
            for word in words:
                self._append(pieces, word, levels)
        return parse(" ".join(pieces))

    @staticmethod
    def _append(pieces: list[str], word: str, levels: list[list[bool]]) -> None:
        if pieces and re.match(r"[\w.)]", pieces[-1][-1]) and re.match(r"[\w.(]", word):
            if levels[-1][1]:
                raise InputError(
                    f"it is not clear whether {word.rstrip('(') or 'the bracket'} divides or "
                    "multiplies. Use brackets, or *."
                )
            if (
                re.match(r"[\d.]", word)
                and pieces[-1] != ")"
                and not word.startswith(("3.14159265", "2.71828182"))
            ):
                raise InputError(f"a sign is missing before {word}.")
            pieces.append("*")
        if word.endswith("("):
            levels.append([levels[-1][0] or word in ("sin(", "cos("), False])
        elif word == ")" and len(levels) > 1:
            levels.pop()
        elif word in ("+", "-", "*", "/", ","):
            levels[-1][1] = word == "/"
        pieces.append(word)
