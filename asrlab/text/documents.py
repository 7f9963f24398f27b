"""The words that a person sees in a document: Markdown, LaTeX, HTML, PDF, Word or PowerPoint.

Each reader gives a paragraph, heading, list item or table cell on a line of its own. PDF keeps its wrapped lines.
"""

from __future__ import annotations

import logging
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from html.parser import HTMLParser
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.core.files import open_bytes, require_size
from asrlab.core.warnings import note
from asrlab.text.textfile import LARGEST_LIST, read_start, read_text

LIBRARIES = ("markdown-it-py", "pylatexenc", "pypdf", "docx2python", "python-pptx")
"""The distributions whose versions shape the text."""

_SUFFIXES = {
    **dict.fromkeys((".md", ".markdown", ".rmd", ".qmd"), "Markdown"),
    **dict.fromkeys((".tex", ".latex"), "LaTeX"),
    **dict.fromkeys((".html", ".htm", ".xhtml"), "HTML"),
}
_SIGNS = {
    "HTML": r"(?is)\A\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html)",
    "LaTeX": r"(?m)^\s*\\(?:documentclass|begin\{document\})",
}
_WEAK_SIGNS = {
    "HTML": r"(?i)</(?:p|div|li|h[1-6]|a)>",
    "LaTeX": r"\\(?:(?:sub)*section|begin|emph|textbf|cite)\{",
    "Markdown": r"(?m)\[[^\]\n]+\]\([^)\s]+\)|^#{1,6} \w|^```|\*\*\w[^*\n]*\*\*",
}
_INLINE_TAGS = (
    *("a", "abbr", "b", "bdi", "cite", "code", "del", "em", "font", "i", "ins", "kbd", "mark", "q", "rt", "ruby", "s"),
    *("small", "span", "strong", "sub", "sup", "time", "tt", "u", "wbr"),
)
_UNSEEN_TAGS = frozenset(("head", "script", "style", "template", "noscript", "svg", "math", "pre", "rt"))
_VOID_TAGS = frozenset(("br", "hr", "img", "input", "meta", "link", "wbr", "source", "col", "area"))
_UNSPOKEN_MACROS = (
    r"cite\w*|[a-z]*ref|label|url|includegraphics|usepackage|documentclass|input|include|bibliography\w*|use\w*theme"
    r"|[vh]space|color|index|graphicspath|setbeamer\w+"
)


class _VisibleText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._hidden_in: str | None = None
        self._depth = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "body":  # </head> may be left out
            self._hidden_in, self._depth = None, 0
        is_styled_away = re.search(r"display: *none", dict(attrs).get("style") or "")
        if (
            not self._hidden_in
            and tag not in _VOID_TAGS
            and (tag in _UNSEEN_TAGS or "hidden" in dict(attrs) or is_styled_away)
        ):
            self._hidden_in = tag
        self._depth += tag == self._hidden_in
        if tag not in _INLINE_TAGS:
            self.parts.append("\n")
        elif tag == "sup" and not self._hidden_in:
            self.parts.append("^" if self.parts and self.parts[-1][-1:].isdigit() else " ")

    def handle_endtag(self, tag: str) -> None:
        if tag == self._hidden_in:
            self._depth -= 1
            self._hidden_in = tag if self._depth else None
        if tag not in _INLINE_TAGS:
            self.parts.append("\n")

    def handle_data(self, data: str) -> None:
        if not self._hidden_in:
            self.parts.append(re.sub(r"[ \t\n\r\f]+", " ", data))


def _html(source: str) -> str:
    parser = _VisibleText()
    parser.feed(source)
    parser.close()
    return "".join(parser.parts)


def _markdown(source: str) -> str:
    from markdown_it import MarkdownIt

    source = re.sub(r"(?s)\A---\n.*?\n(?:---|\.\.\.)\n", "", source)  # front matter
    source = re.sub(r"\[\[(?:[^\]|]*\|)?([^\]]*)\]\]", r"\1", source)  # wiki links
    source = re.sub(r"(?s)\$\$.*?\$\$|\$[^$\n]*[\\^_][^$\n]*\$|\[\^\w+\]:?", " ", source)  # formulas and footnote marks
    return _html(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(source))


def _latex(source: str) -> str:
    from pylatexenc.latex2text import LatexNodes2Text

    logging.getLogger("pylatexenc").setLevel(logging.ERROR)
    source = re.sub(r"(?<!\\)%.*\n?", "", source)
    preamble, begin, body = source.partition(r"\begin{document}")
    if begin:
        source = "\n\n".join([*re.findall(r"\\(?:(?:sub)?title|author)(?:\[.*?\])?\{.*\}", preamble), body])
    source = re.sub(
        r"(?s)\\begin\{(verbatim|lstlisting|minted|tikzpicture|thebibliography)\}.*?\\end\{\1\}", "", source
    )
    source = re.sub(rf"\\(?:{_UNSPOKEN_MACROS})\*?(?:\[[^\]]*\])*\{{[^{{}}]*\}}|\\maketitle|<\d[-\d,]*>", "", source)
    source = re.sub(r"\\(?:href|textcolor)\{[^{}]*\}", "", source)
    source = re.sub(
        r"\\begin\{(?:tabular\}|column\})\{(?:[^{}]|\{[^{}]*\})*\}|\\end\{(?:tabular|column)\}", "\n\n", source
    )
    source = re.sub(r"(\\begin\{\w+\*?\})\[[^\]]*\]", r"\1", source)
    headings = r"(?:sub)*section|chapter|paragraph|(?:frame)?(?:sub)?title|author|caption|begin\{(?:frame|\w*block)\}"
    source = re.sub(rf"\\(?:{headings})\*?(?:\[[^\]]*\])?(\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}})", r"\n\n\1\n\n", source)
    source = re.sub(r"\\item\b(?:\[([^\]]*)\])?|\\\\(?:\[[^\]]*\])?|(?<!\\)&", r"\n\n\1 ", source)
    source = re.sub(r"(?<!\\)\$(\d[\d.,]*)\$", r"\1", source)
    text = LatexNodes2Text(math_mode="remove").latex_to_text(source)
    return "\n".join(" ".join(paragraph.split(" ")).replace("\n", " ") for paragraph in re.split(r"\n\s*\n", text))


def _pdf(path: Path) -> str:
    import pypdf

    logging.getLogger("pypdf").setLevel(logging.CRITICAL)
    pages = [page.extract_text().strip().split("\n") for page in pypdf.PdfReader(path).pages]
    if blank := sum(not any(lines) for lines in pages):
        note(f"{path}: {blank} of its {len(pages)} pages held no text. Scanned pages need OCR first.")

    def shape(line: str) -> str:
        return re.sub(r"\d+", "0", line.strip())

    # Running heads and page numbers stand first or last on most pages.
    edges = Counter(edge for lines in pages for edge in {shape(lines[0]), shape(lines[-1])})
    furniture = {"0", *(edge for edge, count in edges.items() if count >= max(3, len(pages) / 2))}
    return "\n".join(
        line
        for lines in pages
        for number, line in enumerate(lines, 1)
        if number not in (1, len(lines)) or shape(line) not in furniture
    )


def _word(path: Path) -> str:
    from docx2python import docx2python
    from docx2python.iterators import iter_paragraphs

    with docx2python(path, duplicate_merged_cells=False) as document:
        text = "\n".join(iter_paragraphs(document.body))
    # The library marks pictures, notes, formulas, links and list items.
    return re.sub(r"(?m)----.*?----|<latex>.*?</latex>|</?a\b[^>]*>|^\t*(?:--|\w+\))\t", " ", text)


def _powerpoint(path: Path) -> str:
    import pptx

    slides = list(pptx.Presentation(str(path)).slides)
    pages = [page for slide in slides for page in (slide, *([slide.notes_slide] if slide.has_notes_slide else []))]
    # A shape with an equation is there twice: the second time for programs that cannot show it.
    paragraphs = [p for page in pages for p in page.element.xpath(".//a:p[not(ancestor::*[local-name()='Fallback'])]")]
    return "\n".join(p.text.replace("\v", " ") for p in paragraphs if not p.text.strip().isdecimal())


_MARKUP_READERS: dict[str, Callable[[str], str]] = {"Markdown": _markdown, "LaTeX": _latex, "HTML": _html}
_FILE_READERS: dict[str, Callable[[Path], str]] = {"PDF": _pdf, "Word": _word, "PowerPoint": _powerpoint}


def document_kind(path: Path, prose: bool) -> str | None:
    """Name the kind of document, or return None for plain text. In `prose`, a little markup is enough to decide."""
    if not path.is_file():
        return None
    with open_bytes(path) as file:
        magic = file.read(5)
    if magic == b"%PDF-":
        return "PDF"
    if magic.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            require_size(
                path, sum(part.file_size for part in archive.infolist() if part.filename.endswith(".xml")), LARGEST_LIST
            )
        return "Word" if "word/document.xml" in names else "PowerPoint" if "ppt/presentation.xml" in names else None
    if path.suffix.lower() in _SUFFIXES:
        return _SUFFIXES[path.suffix.lower()]
    start, signs = read_start(path), [*_SIGNS.items(), *(_WEAK_SIGNS.items() if prose else ())]
    return next((kind for kind, sign in signs if re.search(sign, start)), None)


def read_document(path: Path, kind: str, encoding: str | None) -> str:
    source = read_text(path, encoding) if kind in _MARKUP_READERS else ""
    try:
        text = _MARKUP_READERS[kind](source) if kind in _MARKUP_READERS else _FILE_READERS[kind](path)
    except Exception as error:  # a damaged, locked or deeply nested file makes these libraries raise anything
        raise InputError(f"{path}: cannot be read as {kind} ({error}). Save it again, or export its text.") from error
    # Brackets in a document hold words, where in a transcript they hold remarks.
    text = re.sub(r"\[[\d,–\- ]+\]|\[[ xX]\]|\0", " ", text).replace("[", "(").replace("]", ")")
    return "".join(f"{line.strip()}\n" for line in text.split("\n") if line.strip())
