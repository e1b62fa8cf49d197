"""Write a document as one LaTeX file for pdflatex, with only packages that every TeX installation has."""

import re

from ..notation.equations import Equation
from ..notation.latex import latex
from .document import (
    LONGEST_UNBROKEN_TABLE,
    TEXT_WIDTH,
    Block,
    Code,
    Commands,
    Document,
    Equations,
    Heading,
    Inline,
    Items,
    Paragraph,
    Picture,
    Reference,
    Table,
    Text,
    printable,
)
from .glyphs import glyph_preamble, with_shaped_runs

_PREAMBLE = rf"""\documentclass[11pt,a4paper]{{article}}
\usepackage[T1]{{fontenc}}
\usepackage[utf8]{{inputenc}}
\IfFileExists{{lmodern.sty}}{{\usepackage{{lmodern}}}}{{}}
\usepackage[textwidth={TEXT_WIDTH:g}cm,vmargin=2.5cm]{{geometry}}
\usepackage{{amsmath,array,booktabs,float,graphicx,longtable,textcomp}}
\usepackage[font=small,labelfont=bf,labelsep=period,skip=6pt]{{caption}}
\allowdisplaybreaks
\setlength{{\jot}}{{5pt}}
\renewcommand{{\arraystretch}}{{1.1}}
\setlength{{\emergencystretch}}{{3em}}
\setlength{{\LTcapwidth}}{{\textwidth}}
"""
_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "’": "'",
}
# TeX would join these pairs into one sign, such as a dash.
_LIGATURE = re.compile(r"([-',])(?=\1)")
# A word that is longer than this, such as an address, may break anywhere.
_LONG_WORD = re.compile(r"[!-~]{25,}")
_PIECE = 8


def escaped(words: str) -> str:
    """LaTeX that prints exactly these characters."""
    # A control character marks the places that need a command, since `printable` has left none.
    marked = _LIGATURE.sub("\\1\x01", printable(words))
    marked = _LONG_WORD.sub(lambda word: "\x02".join(re.findall(f".{{1,{_PIECE}}}", word[0])), marked)
    marked = re.sub("[\u2e80-\u9fff]", "\\g<0>\x02", marked) if len(marked) > 24 else marked
    return with_shaped_runs(
        marked.translate(str.maketrans(_ESCAPES | {"\x01": "{}", "\x02": r"\allowbreak{}"}))
    )


def _code(words: str) -> str:
    straight = escaped(words).replace("'", r"\textquotesingle{}")
    # A formula in a narrow column may break where one call opens inside another.
    straight = straight.replace("(", r"(\allowbreak{}") if words.count("(") > 1 else straight
    return rf"\texttt{{{straight}}}"


def _inline(part: Inline) -> str:
    if isinstance(part, str):
        return escaped(part)
    if isinstance(part, Code):
        return _code(part.text)
    if isinstance(part, Reference):
        return rf"{part.kind}~\ref{{{part.kind.lower()}:{part.name}}}"
    return f"${latex(part)}$"


def _text(text: Text) -> str:
    written = "".join(map(_inline, text))
    # After \\ or \item, these would begin an argument.
    return "{}" + written if written.lstrip().startswith(("[", "*")) else written


def _equation(equation: Equation) -> str:
    first, *rest = map(latex, equation.lines)
    further = "".join(f" \\nonumber \\\\\n    &\\quad {line}" for line in rest)
    return f"  {latex(equation.left)} &= {first}{further}"


def _table(table: Table) -> list[str]:
    is_wrapped = sum(table.shares) > 0.999
    columns = ""
    for column, share in zip(table.columns, table.shares):
        if is_wrapped:
            side = "left" if column.has_numbers else "right"
            columns += (
                rf">{{\ragged{side}\arraybackslash}}p{{\dimexpr{share - 0.0005:.3f}\linewidth-2\tabcolsep}}"
            )
        else:
            columns += "r" if column.has_numbers else "l"
    head, *rows = (
        "  " + " & ".join(map(_text, row)) + r" \\"
        for row in [[one.heading for one in table.columns], *table.rows]
    )
    caption = rf"\caption{{{_text(table.caption)}}}\label{{table:{table.name}}}"
    top = [r"  \toprule", head, r"  \midrule"]
    size = r"\small\setlength{\tabcolsep}{3pt}" if table.is_crowded else r"\small"
    if len(rows) <= LONGEST_UNBROKEN_TABLE:
        inner = [rf"\begin{{tabular}}{{{columns}}}", *top, *rows, r"  \bottomrule", r"\end{tabular}"]
        return [r"\begin{table}[H]", rf"\centering{size}", caption, *inner, r"\end{table}"]
    heads = [rf"{caption} \\", *top, r"\endfirsthead", *top, r"\endhead", r"  \bottomrule", r"\endfoot"]
    return [
        rf"\begingroup{size}",
        rf"\begin{{longtable}}{{{columns}}}",
        *heads,
        *rows,
        r"\end{longtable}",
        r"\endgroup",
    ]


def _block(block: Block) -> list[str]:
    match block:
        case Heading(title):
            return [rf"\section{{{_text(title)}}}"]
        case Paragraph(text):
            return [_text(text)]
        case Items(items):
            return [r"\begin{itemize}", *(rf"  \item {_text(item)}" for item in items), r"\end{itemize}"]
        case Equations(equations):
            return [r"\begin{align}", " \\\\\n".join(map(_equation, equations)), r"\end{align}"]
        case Commands(lines):
            commands = [rf"  \hangindent=2em {_code(line)}\par" for line in lines]
            return [r"\begin{flushleft}\small", *commands, r"\end{flushleft}"]
        case Table():
            return _table(block)
        case Picture():
            return [
                r"\begin{figure}[H]",
                r"\centering",
                rf"\includegraphics[width={block.centimetres:.2f}cm]{{{block.name}.pdf}}",
                rf"\caption{{{_text(block.caption)}}}\label{{figure:{block.name}}}",
                r"\end{figure}",
            ]


def latex_document(document: Document) -> str:
    """Each picture is read from a PDF file of its name, beside the LaTeX file."""
    body = ""
    if document.title:
        subtitle = rf"\\[1ex] \normalsize {_text([document.subtitle])}" if document.subtitle else ""
        body = f"\\begin{{center}}\n\\LARGE {_text([document.title])}{subtitle}\n\\end{{center}}\n"
    for block in document.blocks:
        # A blank line before a display would add an empty line to the page.
        body += "" if isinstance(block, Equations) else "\n"
        body += "\n".join(_block(block)) + "\n"
    return f"{_PREAMBLE}{glyph_preamble(body)}\\begin{{document}}\n{body}\n\\end{{document}}\n"
