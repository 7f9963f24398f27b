"""Notes give the words that a person sees."""

import copy
from pathlib import Path

import docx
import pptx
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from samples import write

from asrlab.core.errors import InputError
from asrlab.lm.text import read_sentences

EXPECTED = ["silver mines", "ask jo thorpe about the café", "cobalt", "porcupine"]
MARKDOWN = """---
layout: post
---
# Silver *mines*

Ask [Jo
Thorpe](https://example.org/jt "his page") about the **café**.[^1] ![photo](a.png)

```
code here
```
1. Cobalt <https://example.org>
2. [Porcupine][mine]

[mine]: https://example.org/p
"""
LATEX = r"""\documentclass{beamer}
\usepackage[utf8]{inputenc}
\begin{document}
\begin{frame}[fragile]{Silver mines}\label{sec:one} % a comment
Ask \href{https://example.org}{Jo
\emph{Thorpe}} about the caf\'e~\cite{key}. $x^2$ \includegraphics[width=3cm]{a.png}
\begin{itemize}
\item<1-> Cobalt
\item Porcupine \begin{equation} a = b \end{equation}
\end{itemize}
\end{frame}
\end{document}
"""
HTML = """<!DOCTYPE html><html><head><title>Tab</title><style>p {color: red}</style></head><body>
<h1>Silver mines</h1><script>let a = "<p>";</script><p>Ask <a href="x">Jo
 Th<b>orpe</b></a> about the caf&eacute;.<sup>[1]</sup></p><div hidden><div>no</div>no</div>
<ul><li>Cobalt<li>Porcupine</ul>"""


def sentences(path):
    return [" ".join(words) for words in read_sentences(path, prose=True).sentences()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("a.md", MARKDOWN), ("notes", MARKDOWN), ("a.tex", LATEX), ("a.txt", LATEX), ("a.html", HTML)),
        ("a.txt", "1. Silver mines\n2. Ask Jo Thorpe about the café\n  (a) Cobalt\n3) Porcupine www.example.org\n"),
        ("a.txt", "00:00 Silver mines\n03:15 - Ask Jo Thorpe about the café\n12:40 Cobalt\n1:02:03 Porcupine\n"),
        ("a.txt", "• Silver mines\n• Ask Jo Thorpe about the café\n- Cobalt\n2.1 Porcupine\n"),
    ],
    ids=lambda value: value[:8],
)
def test_markup_and_list_marks_are_not_words(name, text, encoding):
    assert sentences(write(Path(name), text.replace("\n", "\r\n").encode(encoding))) == EXPECTED


def test_a_timeline_keeps_its_years_and_utterance_ids_are_still_refused():
    lines = [f"{year} Mine opened" for year in range(1903, 1909)]
    assert sentences(write(Path("a.txt"), "\n".join(lines))) == [line.lower() for line in lines]
    with pytest.raises(InputError, match="list of ids"):
        sentences(write(Path("text"), "utt1 good day\nutt2 good night\n"))


def test_word_and_powerpoint_files():
    document = docx.Document()
    document.add_heading("Silver mines")
    document.add_paragraph("Ask Jo Thorpe about the café.")
    for cell, text in zip(document.add_table(1, 2).rows[0].cells, ["Cobalt", "Porcupine"], strict=True):
        cell.text = text
    document.save("a.docx")
    deck = pptx.Presentation()
    slide = deck.slides.add_slide(deck.slide_layouts[1])
    slide.shapes.title.text, slide.placeholders[1].text = "Silver mines", "Ask Jo Thorpe about the café\nCobalt"
    slide.notes_slide.notes_text_frame.text = "Porcupine"
    deck.save("a.pptx")
    assert sentences("a.docx") == sentences("a.pptx") == EXPECTED


def test_a_pdf_loses_its_page_furniture_and_its_broken_words_are_joined():
    lines = ["The first boom reached the town of Mari-", "posa, and it was a very well-", "known affair in its day."]
    with PdfPages("a.pdf") as pdf:
        for page in range(3):
            figure = Figure()
            for row, line in enumerate(["Mining Notes", *lines, f"Page {page + 1}"]):
                figure.text(0.1, 0.9 - row / 10, line)
            pdf.savefig(figure)
    expected = "the first boom reached the town of mariposa and it was a very well known affair in its day"
    assert " ".join(sentences("a.pdf")) == " ".join([expected] * 3)
    with pytest.raises(InputError, match="cannot be read as PDF"):
        sentences(write(Path("b.pdf"), Path("a.pdf").read_bytes()[:300]))


def test_a_word_file_gives_what_word_shows():
    def words(text, tag="t"):
        return f'<w:r><w:{tag} xml:space="preserve">{text}</w:{tag}></w:r>'

    box = f"<v:shape><v:textbox><w:txbxContent><w:p>{words('Porcupine')}</w:p></w:txbxContent></v:textbox></v:shape>"
    document = docx.Document()
    for content in (
        f'{words("Silver ")}<w:del w:id="1">{words("spoons", "delText")}</w:del><w:ins '
        f'w:id="2">{words("mines")}</w:ins>',
        f"{words('Ask ')}<w:sdt><w:sdtContent>{words('Jo Thorpe')}</w:sdtContent></w:sdt>{words(' about the café')}",
        f'<w:smartTag w:element="Metal">{words("Cobalt")}</w:smartTag>',
        f"<w:r><w:pict>{box}</w:pict></w:r>",
    ):
        spaces = f'{docx.oxml.ns.nsdecls("w")} xmlns:v="urn:schemas-microsoft-com:vml"'
        document.element.body.insert(-1, docx.oxml.parse_xml(f"<w:p {spaces}>{content}</w:p>"))
    document.save("a.docx")
    assert sentences("a.docx") == EXPECTED


def test_a_merged_cell_is_read_once():
    document = docx.Document()
    table = document.add_table(3, 1)
    table.cell(0, 0).merge(table.cell(2, 0)).text = "Silver mines"
    document.save("a.docx")
    assert sentences("a.docx") == EXPECTED[:1]


def test_a_shape_with_alternative_forms_is_read_once():
    deck = pptx.Presentation()
    slide = deck.slides.add_slide(deck.slide_layouts[1])
    slide.shapes.title.text, slide.placeholders[1].text = "Silver mines", "Ask Jo Thorpe about the café"
    shape = slide.placeholders[1].element
    space = 'xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006"'
    forms = pptx.oxml.parse_xml(f"<mc:AlternateContent {space}><mc:Choice/><mc:Fallback/></mc:AlternateContent>")
    shape.getparent().replace(shape, forms)
    for form in forms:
        form.append(copy.deepcopy(shape))
    deck.save("a.pptx")
    assert sentences("a.pptx") == EXPECTED[:2]


def test_latex_that_is_nested_too_deep_gets_a_message():
    with pytest.raises(InputError, match=r"a\.tex"):
        sentences(write(Path("a.tex"), "\\documentclass{article}" + "{" * 500 + "deep" + "}" * 500))
