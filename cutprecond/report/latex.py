"""Tables in LaTeX, which need no package."""

import re
import unicodedata
from collections.abc import Iterable

from cutprecond.report.tables import Table

_SPECIAL = {c: f"\\{c}" for c in "#$%&_{}"} | {c: f"{{{c}}}" for c in "[]*"} | {c: f"\\{c}{{}}" for c in "~^`"}
_SPECIAL |= {'"': "''", "’": "'", "–": "--", "—": "---", "ß": r"\ss{}", "ø": r"\o{}"}
_MATHS = {c: c for c in "<>|"} | {
    "\\": r"\backslash",
    "−": "-",
    "·": r"\cdot",
    "×": r"\times",
    "≤": r"\le",
    "≥": r"\ge",
}
_MATHS |= {c: f"^{k}" for k, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")} | {c: f"_{k}" for k, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}


def tabular(table: Table) -> str:
    """A bare `tabular`, for `\\input` into a table of one's own."""
    headings, lines = table.texts()
    head, *body = (
        " & ".join(cells) + r" \\" for cells in [map(escape, headings), *(map(_cell, line) for line in lines)]
    )
    rows = [f"\\begin{{tabular}}{{{'r' * len(headings)}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*rows, "\\end{tabular}\n"])


def document(title: str, tables: Iterable[tuple[str, Table]]) -> str:
    """One that inputs the tables by name, and shrinks those that are larger than the page."""
    parts = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{graphicx}",
        r"\newsavebox{\results}",
        r"\newcommand{\fitted}[2]{\sbox{\results}{\input{#1}}%",
        r"  \ifdim\wd\results>\linewidth\sbox{\results}{\resizebox{\linewidth}{!}{\usebox{\results}}}\fi",
        r"  \ifdim\ht\results>.42\textheight\sbox{\results}{\resizebox{!}{.42\textheight}{\usebox{\results}}}\fi",
        r"  \par\noindent\parbox{\linewidth}{#2\begin{center}\usebox{\results}\end{center}}\par\bigskip}",
        r"\begin{document}",
        f"\\section*{{{escape(title)}}}",
        *(f"\\fitted{{{name}}}{{{escape(table.full_caption)}}}" for name, table in tables),
    ]
    return "\n".join([*parts, "\\end{document}\n"])


def escape(text: str) -> str:
    """Keep text from being read as commands. A character that the standard fonts lack shows as its code."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(character: str) -> str:
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if character.isupper() else name.lower()}$"
    if character in _SPECIAL or (character.isascii() and character.isprintable()):
        return _SPECIAL.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def _cell(text: str) -> str:
    """Numbers are set as mathematics."""
    if not re.fullmatch(r"(?:[ ()>]*-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?(?![0-9]))+\)?", text):
        return escape(text)
    powers = re.sub(r"e([-+][0-9]+)", lambda power: rf"\cdot 10^{{{int(power[1])}}}", text)
    return "$" + re.sub(r"(?<![0-9.])1\\cdot ", "", powers).replace(" (", r"\ (").replace(">", "{>}") + "$"
