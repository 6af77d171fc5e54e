"""Tables as LaTeX, Markdown and HTML. Names are escaped, so that they only ever print."""

import html
import re
import textwrap
from collections.abc import Sequence

from geospatreg._version import __version__
from geospatreg.io.documents.table import Cell, Row, Table, one_line

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    # These would be read as options of the line break before them, or join the next character.
    **{mark: "{" + mark + "}" for mark in "[]*-'!?,"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
    "×": r"$\times$",
    "²": "$^2$",
    "³": "$^3$",
}
_LATEX_START = r"""% Made by geospatreg {version}. \input this file; it looks best with booktabs.
\providecommand{{\toprule}}{{\hline}}
\providecommand{{\midrule}}{{\hline}}
\providecommand{{\bottomrule}}{{\hline}}
"""
# Under XeLaTeX or LuaLaTeX, letters that the document's font lacks come from the first that has
# them.
_LATEX_FONTS = r"""\providecommand{\gsrtry}[2]{\iffontchar\font#1 \else
  \font\gsrfont="#2" at \csname f@size\endcsname pt \iffontchar\gsrfont#1 \gsrfont\fi\fi}
\providecommand{\gsrtext}[2]{{\ifdefined\Umathchar\suppressfontnotfounderror=1
  \gsrtry{#1}{DejaVu Serif}\gsrtry{#1}{Times New Roman}\gsrtry{#1}{Noto Sans CJK SC}%
  \gsrtry{#1}{Microsoft YaHei}\gsrtry{#1}{PingFang SC}\fi#2}}
"""
# A table that is still too wide is shrunk if graphicx is loaded, and else centered.
_LATEX_FIT = r"""\ifdim\wd0>\linewidth\ifdefined\resizebox
  \sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi
\makebox[\linewidth]{\usebox0}"""
_NOT_LATIN = re.compile("[\u0250-\u1dff\u2e80-\U0010ffff]+")
# A float cannot break across pages. These are the lines that one holds, by the size of its type.
_LINES_ON_A_PAGE = {r"\small": 32, r"\footnotesize": 37, r"\scriptsize": 44}
# So few further lines are squeezed in, and get no page of their own.
_SPARE_LINES = 6
_STYLE = """
body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem; font-family: Georgia, serif; }
table { margin-top: 2rem; border-collapse: collapse; border-block: 2px solid; }
caption { padding-bottom: 0.4rem; font-weight: bold; text-align: left; }
th, td { padding: 0.1rem 0.5rem; text-align: right; white-space: nowrap; }
thead th { padding-right: 2em; border-bottom: 1px solid; }
tbody th { font-weight: normal; text-align: left; }
th[colspan] { font-style: italic; }
sup { display: inline-block; width: 1.8em; line-height: 0; text-align: left; }
.ruled { border-top: 1px solid; }
p { font-size: 0.85rem; }
"""


def _in_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in one_line(text))
    escaped = _NOT_LATIN.sub(
        lambda run: rf"\protect\gsrtext{{{ord(run[0][0])}}}{{{run[0]}}}", escaped
    )
    # Between letters or before a space, these marks are harmless and read better bare.
    return re.sub(r"\{([-',])\}(?=[\w ])", r"\1", escaped)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(one_line(text), width, break_long_words=False)


def _folded(text: str, width: int, side: str) -> str:
    """Long text on several lines of one cell."""
    lines = [_in_latex(line) for line in _wrapped(text, width)]
    if len(lines) <= 1:
        return "".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _latex_cell(cell: Cell) -> str:
    text = re.sub(r"e([-+])0*(\d+)", r"\\times10^{\1\2}", cell.text).replace(",", "{,}")
    stars = rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else ""
    if cell.is_interval:
        return "${" + text.replace("{,} ", r",\,").replace("^{+", "^{") + "}$"
    if cell.bracketed and text:
        return rf"${text[:-1]}$\rlap{{)}}"
    return f"${text.replace('^{+', '^{')}${stars}" if text else ""


def _pages(rows: Sequence[Row], most: int, label_width: int) -> list[list[Row]]:
    def lines(some: Sequence[Row]) -> int:
        return sum(len(_wrapped(row.label, label_width)) or 1 for row in some)

    if lines(rows) <= most + _SPARE_LINES:
        return [list(rows)]
    pages: list[list[Row]] = [[]]
    for row in rows:
        if lines(pages[-1]) >= most and row.label:
            pages.append([])
        pages[-1].append(row)
    return pages


def latex(tables: Sequence[Table], stem: str) -> str:
    """Floats to input, labelled tab:STEM and tab:STEM-impacts. They need no package."""
    lines = [_LATEX_START.format(version=__version__)]
    if any(_NOT_LATIN.search(str(table)) for table in tables):
        lines.append(_LATEX_FONTS)
    for table, ending in zip(tables, ("", "-impacts"), strict=False):
        name = re.sub(r"[^A-Za-z0-9_-]+", "-", stem) + ending
        width = len(table.columns)
        size = r"\small" if width <= 4 else r"\footnotesize" if width == 5 else r"\scriptsize"
        gap = "1.9em" if width <= 5 else "1.5em"  # The stars hang in it.
        label_width = max(54 - 6 * width, 16)
        pages = _pages(table.rows, _LINES_ON_A_PAGE[size], label_width)
        for page in pages:
            title = _in_latex(table.title) + ("" if page is pages[0] else ", continued")
            lines += [r"\begin{table}[htbp]", r"\centering"]
            lines += [] if page is pages[0] else [r"\addtocounter{table}{-1}"]
            lines += [rf"\caption{{{title}}}"]
            lines += [rf"\label{{tab:{name}}}"] if page is pages[0] else []
            lines += [r"\smallskip", size, r"\setlength{\tabcolsep}{2pt}"]
            lines += [r"\renewcommand{\arraystretch}{1.15}"]
            lines += [
                r"\sbox0{\begin{tabular}{@{}l" + rf"r@{{\hspace{{{gap}}}}}" * width + "}",
                r"\toprule",
            ]
            heads = [_folded(column, 12 if width > 3 else 24, "r") for column in table.columns]
            lines += [" & ".join(["", *heads]) + r" \\", r"\midrule"]
            for row in page:
                label = _folded(row.label, label_width, "l")
                cells = [label, *map(_latex_cell, row.cells)]
                heading = rf"\multicolumn{{{width + 1}}}{{l}}{{\itshape {label}}}"
                lines += [r"\midrule"] if row.ruled and row is not page[0] else []
                lines.append((" & ".join(cells) if row.cells else heading) + r" \\")
            lines += [r"\bottomrule", r"\end{tabular}}", _LATEX_FIT]
            if page is pages[-1]:
                note = _in_latex(table.note)
                lines += [r"\par\smallskip", rf"\parbox{{\linewidth}}{{\footnotesize {note}}}"]
            lines += [r"\end{table}", ""]
    return "\n".join(lines)


def _in_markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]<>|&~$^#!@])", r"\\\1", one_line(text).strip())
    # GitHub would make links of these.
    return re.sub(r"(?i)(://|(?<=www)\.)", r"\\\1", escaped)


def markdown(tables: Sequence[Table]) -> str:
    """Pipe tables, as GitHub and pandoc read them."""
    lines = []
    for table in tables:
        width = len(table.columns)
        grid = [["", *map(_in_markdown, table.columns)], [":--", *["--:"] * width]]
        for row in table.rows:
            label = _in_markdown(row.label)
            cells = [_in_markdown(cell.text + cell.stars) for cell in row.cells]
            grid.append([label, *cells] if cells else [f"*{label}*", *[""] * width])
        lines += [f"**{_in_markdown(table.title)}**", ""]
        lines += ["| " + " | ".join(cells) + " |" for cells in grid]
        lines += ["", _in_markdown(table.note), ""]
    return "\n".join(lines)


def page(tables: Sequence[Table]) -> str:
    """An HTML page that needs no other file."""

    def text(words: str) -> str:
        return html.escape(one_line(words))

    lines = ["<!DOCTYPE html>", '<html lang="en">', '<meta charset="utf-8">']
    lines += [f"<title>{text(tables[0].title)}</title>", f"<style>{_STYLE}</style>"]
    for table in tables:
        names = "".join(f'<th scope="col">{text(name)}</th>' for name in ["", *table.columns])
        lines += [
            f"<table><caption>{text(table.title)}</caption>",
            f"<thead><tr>{names}</tr></thead>",
        ]
        for row in table.rows:
            span = "" if row.cells else f' colspan="{len(table.columns) + 1}"'
            cells = "".join(
                f"<td>{cell.text.replace('-', '−')}<sup>{cell.stars}</sup></td>"
                for cell in row.cells
            )
            start = '<tr class="ruled">' if row.ruled else "<tr>"
            lines.append(f'{start}<th scope="row"{span}>{text(row.label)}</th>{cells}</tr>')
        lines += ["</table>", f"<p>{text(table.note)}</p>"]
    return "\n".join([*lines, "</html>", ""])
