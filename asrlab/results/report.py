"""One self-contained HTML page for one or more runs, with its tables as CSV and LaTeX."""

from __future__ import annotations

import base64
import hashlib
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from asrlab.core.errors import require
from asrlab.core.files import write_text
from asrlab.core.warnings import printable, some
from asrlab.results import plots
from asrlab.results.answer import Answer
from asrlab.results.curves import cost_curves, tracks_of
from asrlab.results.flat_json import to_json
from asrlab.results.records import Recognition, System
from asrlab.results.stored import RESULT_FILE, Result
from asrlab.results.table_formats import Shown, Table
from asrlab.results.tables import paper_table, result_table, tests_table
from asrlab.results.verdict import rank
from asrlab.results.wording import heading, percent
from asrlab.scoring.alignment import Alignment
from asrlab.scoring.wer import ErrorCounts
from asrlab.workspace.cache import Workspace
from asrlab.workspace.ledger import OwnedFolder, denied_rights

MOST_UTTERANCES = 2000
REPORT_FILE = "report.html"
_MOST_PRINTED_ROWS = 20
_SEAL = "\n<!-- asrlab {} -->\n"
_PAGE_START = re.compile(rb"<!DOCTYPE html>.{,500}<title>asrlab: ", re.DOTALL)
_EXTRA = re.compile(
    r"(\d+-)?((results|significance|speakers|confusions)\.(csv|tex)|(wer_by|coverage|tuning|automaton).*\.svg)"
)
_VERDICTS = ("right", "fixed", "broken", "wrong")
_CountsByRow = Mapping[tuple[str, ...], ErrorCounts]
Recordings = Callable[[Result], Mapping[str, bytes]]
"""Gives a run's utterances as WAV files."""


class Column(NamedTuple):
    """One reference word or one insertion, with what each of the two systems made of it."""

    reference: str
    before: str
    after: str

    @property
    def verdict(self) -> str:
        was, now = self.before == self.reference, self.after == self.reference
        return {(True, True): "right", (False, True): "fixed", (True, False): "broken"}.get((was, now), "wrong")


def columns(before: Alignment, after: Alignment) -> list[Column]:
    """Join two alignments at their reference words."""
    joined, first, second = [], before[::-1], after[::-1]
    while first or second:
        inserts = [bool(side) and side[-1][0] is None for side in (first, second)]
        takes = inserts if any(inserts) else [bool(first), bool(second)]
        if all(takes) and first[-1][0] != second[-1][0]:  # they chose different readings of the reference
            takes = [len(first) >= len(second), len(first) <= len(second)]
        (reference_word, was), (also_said, now) = (
            side.pop() if take else (None, None) for side, take in zip((first, second), takes, strict=True)
        )
        joined.append(Column(reference_word or also_said or "", was or "", now or ""))
    return joined


@dataclass(frozen=True)
class _Contrast:
    """The two systems of a run's answer, or its baseline beside another."""

    before: System
    after: System
    alignments: tuple[dict[str, Alignment], dict[str, Alignment]]

    @classmethod
    def of(cls, answer: Answer, name: str | None) -> _Contrast | None:
        result, before = answer.result, answer.baseline
        challengers = rank([test.system for test in answer.verdict.tests.values()])
        after = result.find(name or (challengers[0].name if challengers else before.label))
        if before.hypotheses is None or after.hypotheses is None:
            return None
        first, second = (
            result.scoring.align_all(result.references, result.transcripts(file))
            for file in (before.hypotheses, after.hypotheses)
        )
        return cls(before, after, (first, second))

    def confusions(self) -> Table:
        """Return every kind of error with its count in both systems, commonest first."""
        was, now = (Counter(p for a in side.values() for p in a if p[0] != p[1]) for side in self.alignments)
        rows: list[list[str]] = []
        for pair, _ in (was + now).most_common():
            words = [
                Shown(pair[0] or "(inserted)", {"reference": pair[0]}),
                Shown(pair[1] or "(deleted)", {"hypothesis": pair[1]}),
            ]
            counts = {self.before.label: was[pair], self.after.label: now[pair]}
            rows.append([*words, *(Shown(str(count), {name: count}) for name, count in counts.items())])
        return Table(["Reference", "Hypothesis", *dict.fromkeys([self.before.label, self.after.label])], rows)

    def changed_words(self, most: str = "mended") -> Table:
        """Return the reference words that the second system mended or broke. `most` says which come first."""
        counts = Counter(
            (column.reference, column.verdict)
            for row in self.utterances
            for column in row["columns"]
            if column.reference
        )
        rows = [
            (word, sum(counts[word, kind] for kind in _VERDICTS), counts[word, "fixed"], counts[word, "broken"])
            for word in sorted({word for word, verdict in counts if verdict in ("fixed", "broken")})
        ]
        rows.sort(key=lambda row: row[3] - row[2] if most == "mended" else row[2] - row[3])
        return Table(["Word", "Count", "Mended", "Broken"], [list(map(str, row)) for row in rows])

    @cached_property
    def utterances(self) -> list[dict[str, Any]]:
        """Return the utterances, with those that changed most first."""
        rows = []
        for key, before in self.alignments[0].items():
            after = self.alignments[1][key]
            joined = columns(before, after)
            verdicts = Counter(column.verdict for column in joined)
            errors = [ErrorCounts.of(alignment).errors for alignment in (before, after)]
            rows.append(
                {
                    "id": key,
                    "columns": joined,
                    "errors": errors,
                    "fixed": verdicts["fixed"],
                    "broken": verdicts["broken"],
                }
            )
        return sorted(rows, key=lambda row: -row["fixed"] - row["broken"])


def _rates_table(
    result: Result, contrast: _Contrast, first: Sequence[str], counts_of: Callable[[Recognition], _CountsByRow]
) -> Table:
    """Return each system's error rate on parts of the speech. `first` has the headings that name a part."""
    systems = {system.label: system.recognition for system in (*result.findings.final_systems, contrast.after)}
    counts = {name: counts_of(recognition) for name, recognition in systems.items() if recognition}
    rows = []
    for part, before in counts[contrast.before.label].items():
        rates = [Shown(percent(each[part].wer), {name: each[part].wer}) for name, each in counts.items()]
        gain = 1 - counts[contrast.after.label][part].wer / before.wer if before.wer else None
        rows.append([*part, str(before.words), *rates, Shown("" if gain is None else percent(gain), {"gain": gain})])
    size = "Characters" if result.scoring.characters else "Words"
    return Table([*first, size, *counts, f"Gain % of {contrast.after.label}"], rows)


def _by_speaker(recognition: Recognition) -> _CountsByRow:
    return {(speaker,): counts for speaker, counts in recognition.speakers.items()}


def _by_group(recognition: Recognition) -> _CountsByRow:
    groups = recognition.groups or {}
    return {(column, value): counts for column in groups for value, counts in groups[column].items()}


def _contrast_tables(result: Result, contrast: _Contrast) -> dict[str, Table]:
    tables = {"confusions": contrast.confusions(), "changed_words": contrast.changed_words()}
    if recognition := contrast.before.recognition:
        tables["speakers"] = _rates_table(result, contrast, ["Speaker"], _by_speaker)
        if recognition.groups:
            tables["groups"] = _rates_table(result, contrast, ["Column", "Value"], _by_group)
    return {name: table.marked(bool(contrast.before.synthesised)) for name, table in tables.items()}


def _pictures(result: Result, answer: Answer | None, workspace: Workspace | None) -> plots.Pictures:
    curves = list(result.data.get("curves", []))
    if answer and answer.measure in ("wer", "cer"):
        title = "Synthesised speech" if answer.baseline.synthesised else None
        costs = cost_curves(tracks_of(result.findings.systems), heading(answer.measure))
        curves += [to_json(curve) | {"title": title} for curve in costs]
    labels = result.config.get("sweep", {}).get("labels", {})
    pictures = plots.pictures_of([{**curve, "labels": labels} for curve in curves], workspace)
    return pictures | {path.name: path.read_bytes() for path in sorted(result.folder.glob("automaton_*.svg"))}


def _significance_table(answer: Answer) -> Table | None:
    result = answer.result
    recorded = [
        (system, comparison)
        for system in result.findings.final_systems
        for comparison in (system.recognition.comparisons if system.recognition else ())
    ]
    tests = [answer.test(system, result.find(comparison.against)) for system, comparison in recorded]
    return tests_table(tests, [comparison.outcome for _, comparison in recorded]) if tests else None


def _caveats_table(result: Result) -> Table:
    """Return the warnings that do not stand beside the answer, and each system's utterances that have one."""
    items = {warning.note: warning.items for warning in result.record.counted}
    rows = [
        [message, "", str(len(items[message])) if message in items else "", some(items.get(message, ()), 10)]
        for message in result.routine_notes
    ]
    for system in result.findings.systems:
        if system.output:
            failed = {"failed, so their words are missing": list(system.output.failed)} if system.output.failed else {}
            for caveat, keys in {**failed, **system.output.caveats}.items():
                rows.append([f"Utterances that {caveat}", system.label, str(len(keys)), some(keys, 10)])
    return Table(["What", "System", "Count", "Which"], rows)


def _embedded(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _section(
    result: Result, system: str | None, recordings: Recordings | None, workspace: Workspace | None
) -> dict[str, Any]:
    answer = Answer.of(result)
    tables = {"results": result_table(result, answer)}
    if significance := answer and _significance_table(answer):
        tables["significance"] = significance
    contrast = answer and _Contrast.of(answer, system)
    changes = {}
    if contrast:
        tables |= _contrast_tables(result, contrast)
        for most, sign in (("mended", 1), ("broken", -1)):
            table = contrast.changed_words(most)
            changes[most] = Table(table.headings, [row for row in table.rows if sign * (int(row[2]) - int(row[3])) > 0])
    sounds = recordings(result) if recordings and contrast else {}
    utterances = contrast.utterances if contrast else []
    return {
        "data": result.data,
        "answer": answer.sentences() if answer else [],
        "rate": "CER" if result.scoring.characters else "WER",
        "tables": tables,
        "caveats": _caveats_table(result),
        "pictures": _pictures(result, answer, workspace),
        "changes": changes,
        "verdict": answer,
        "dev_only": result.findings.dev_only,
        "paper": answer and paper_table(answer),
        "contrast": contrast and {"before": contrast.before.label, "after": contrast.after.label},
        "utterances": utterances,
        "audio": {
            row["id"]: _embedded("audio/wav", sounds[row["id"]])
            for row in utterances[:MOST_UTTERANCES]
            if row["id"] in sounds
        },
    }


def _seal(page: bytes) -> bytes:
    return _SEAL.format(hashlib.sha256(page).hexdigest()).encode()


def is_report(path: Path) -> bool:
    """Return whether asrlab wrote this page.

    It ends in its own hash, except in release 0.1, which gave no generator.
    """
    if not path.is_file() or path.is_symlink():
        return False
    page = path.read_bytes()
    if not _PAGE_START.match(page):
        return False
    if b'<meta name="generator" content="asrlab">' not in page[:1000]:
        return page.rstrip().endswith(b"</html>")
    size = len(_seal(b""))
    return page[-size:] == _seal(page[:-size])


def write_report(
    results: Sequence[Result], path: Path, extras: Path, system: str | None = None, recordings: Recordings | None = None
) -> None:
    """Write as `render_report` does, without overwriting a file of the user's."""
    is_free = not path.exists() or path.is_char_device() or (path.is_file() and not path.stat().st_size)
    require(is_free or is_report(path), f"{path}: exists, and is not a report as asrlab wrote it. Choose another.")

    def unlisted() -> list[str]:
        released = is_report(path) and b'content="asrlab"' not in path.read_bytes()[:1000]
        return [file.name for file in extras.glob("*") if released and _EXTRA.fullmatch(file.name)]

    with tempfile.TemporaryDirectory() as name:
        page, files = Path(name, "page"), Path(name, "files")
        render_report(results, page, files, system, recordings)
        denied = denied_rights(result.folder / RESULT_FILE for result in results)
        OwnedFolder(extras, "report", unlisted=unlisted).publish(files, "-o", denied=denied)
        if not path.exists():
            path.touch(0o666 & ~denied)
        write_text(path, page.read_bytes().decode())


def write_page(template: str, path: Path, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("asrlab.results", ""), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["svg"] = lambda data: _embedded("image/svg+xml", data)
    page = printable(environment.get_template(template).render(values))
    write_text(path, page + _seal(page.encode()).decode())


def render_report(
    results: Sequence[Result],
    path: Path,
    extras: Path,
    system: str | None = None,
    recordings: Recordings | None = None,
    workspace: Workspace | None = None,
) -> list[Answer | None]:
    """Write the HTML report, and return each run's answer.

    `system` is set beside the baseline. `extras` gets the tables as CSV and LaTeX, and the plots.
    """
    sections = [_section(result, system, recordings, workspace) for result in results]
    title = ", ".join(result.record.name for result in results)
    write_page("report.html.j2", path, title=title, sections=sections, most=MOST_UTTERANCES)
    for number, section in enumerate(sections, 1):
        prefix = f"{number}-" if len(sections) > 1 else ""
        for name, table in section["tables"].items():
            printed = table.top(_MOST_PRINTED_ROWS) if name in ("confusions", "changed_words") else table
            printed, comments = section["paper"] if name == "results" and section["paper"] else (printed, ())
            write_text(extras / f"{prefix}{name}.csv", table.csv())
            write_text(extras / f"{prefix}{name}.tex", printed.latex(comments))
        plots.write_pictures(section["pictures"], extras, prefix)
    return [section["verdict"] for section in sections]
