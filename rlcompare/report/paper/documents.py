"""The content of each file in OUT/paper."""

from collections.abc import Sequence
from dataclasses import dataclass

from rlcompare.report import works
from rlcompare.report.documents import Files
from rlcompare.report.latex import FIT, latex_text
from rlcompare.report.paper import appendix, results
from rlcompare.report.paper.layout import floats
from rlcompare.report.paper.subject import Subject
from rlcompare.spec.style import COLUMN_INCHES

FOLDER = "paper"
MOST_WAITING_FLOATS = 12  # LaTeX holds only so many back.
OPENING = rf"""% Use \input in a paper. It needs \usepackage{{booktabs,graphicx}}.
{FIT}\providecommand{{\citealp}}{{\cite}}
\def\rlcomparefolder{{.}}
\ifdefined\CurrentFilePath \ifx\CurrentFilePath\empty \else \edef\rlcomparefolder{{\CurrentFilePath}}\fi \fi"""
MAIN = r"""% To compile this: pdflatex main && bibtex main && pdflatex main && pdflatex main
% For two columns, add the option twocolumn to the next line.
\documentclass[10pt]{article}
\usepackage[textwidth=6.75in,textheight=9in]{geometry}
\usepackage{booktabs,graphicx,natbib}
% The next two lines pack the floats at the top of their pages, since there is no text to go between them.
\makeatletter\@fptop=0pt\@dblfptop=0pt\@fpsep=18pt\@dblfpsep=18pt\makeatother
\renewcommand{\floatpagefraction}{0.9}\renewcommand{\dblfloatpagefraction}{0.9}
\begin{document}
\input{results}
\clearpage
\appendix
\input{appendix}
BIBLIOGRAPHY\end{document}
"""


@dataclass(frozen=True)
class Picture:
    """A drawn figure. `name` is its file's, without the ending."""

    name: str
    caption: str
    inches: float
    pdf: bytes


def _figure(subject: Subject, picture: Picture) -> str:
    kind = "figure" if picture.inches <= COLUMN_INCHES else "figure*"
    return "\n".join(
        [
            rf"\begin{{{kind}}}[tbp]",
            r"\centering",
            rf"\rlcomparefit{{\includegraphics{{\rlcomparefolder/{picture.name}.pdf}}}}",
            rf"\caption{{{latex_text(picture.caption)}}}",
            rf"\label{{{subject.label('fig', picture.name)}}}",
            rf"\end{{{kind}}}",
        ]
    )


def _joined(blocks: Sequence[str]) -> str:
    written, waiting = [OPENING], 0
    for block in blocks:
        written.append(block)
        waiting += block.startswith((r"\begin{table", r"\begin{figure"))
        if waiting == MOST_WAITING_FLOATS:
            written.append(r"\clearpage")
            waiting = 0
    return "\n\n".join(written) + "\n"


def documents(subject: Subject, pictures: Sequence[Picture]) -> Files:
    tables = [each for grid in results.tables(subject) for each in floats(grid)]
    details = _joined(appendix.sections(subject))
    references = works.bibliography(details)
    bibliography = "\\clearpage\n\\bibliographystyle{plainnat}\n\\bibliography{references}\n" if references else ""
    files: Files = {f"{picture.name}.pdf": picture.pdf for picture in pictures}
    files["results.tex"] = _joined([*tables, *(_figure(subject, picture) for picture in pictures)])
    files |= {"appendix.tex": details, "references.bib": references}
    files["main.tex"] = MAIN.replace("BIBLIOGRAPHY", bibliography)
    return {f"{FOLDER}/{name}": content for name, content in files.items()}
