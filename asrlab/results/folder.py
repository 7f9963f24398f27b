"""Putting a result into its folder, beside whatever else is there."""

from __future__ import annotations

import re
import uuid
from pathlib import Path

from asrlab.core.errors import InputError
from asrlab.results.report import is_report
from asrlab.results.stored import CONFIG_FILE, RESULT_FILE, Result, file_name
from asrlab.workspace.ledger import OwnedFolder, denied_rights

# The names that results use. A clash with any other is found when the result is published.
_USUAL = (
    *(RESULT_FILE, "config.yaml", "inputs.json", "report.html", "words_without_pronunciation.txt"),
    *("new_pronunciations.txt", "utterances.csv", "words.csv"),
    *(
        f"{table}.{kind}"
        for table in ("results", "significance", "speakers", "confusions", "changed_words")
        for kind in ("csv", "tex")
    ),
    *("reference/text", "reference/text.trn", "reference/utt2spk"),
)
_PLOT = re.compile(r"(wer_by_(iteration|folds|cost)|coverage)\.(svg|png|pdf)")


EARLIER = "earlier"
_WITHOUT_EFFECT = ("out", "jobs", "executor", "tracking", "sweep")


def _stored(folder: Path) -> Result | None:
    try:
        result = Result.read(folder)
    except InputError:
        return None
    return result if "id" in result.data else None


def results_in(folder: Path) -> list[Result]:
    """Return a folder's result and the earlier ones that it keeps, newest first."""
    results = filter(None, map(_stored, [folder, *folder.glob(f"{EARLIER}/*")]))
    return sorted(results, key=lambda result: -result.record.started)


def find_result(folder: Path, identity: str) -> Result | None:
    """Return the result of this id that was written into the folder, also if another has followed it there."""
    results = map(_stored, [folder, folder / EARLIER / identity])
    return next((result for result in results if result and result.record.id == identity), None)


def _made_from(result: Result) -> object:
    options = {key: value for key, value in result.config.items() if key not in _WITHOUT_EFFECT}
    return options, result.record.inputs, result.record.versions


class ResultFolder(OwnedFolder):
    def __init__(self, folder: Path) -> None:
        def recognise(path: Path) -> bool:
            # Logging writes the MLflow run's id into result.json, and `asrlab report` may replace the page.
            return (path == folder / RESULT_FILE and _stored(folder) is not None) or is_report(path)

        def unlisted() -> list[str]:
            result = _stored(folder)
            return list(result.data.get("files", [])) if result else []

        super().__init__(folder, "result", recognise, unlisted)

    def check(self, decodes: bool) -> None:
        """Refuse a folder that cannot take the result, before any work."""
        names = list(_USUAL) if decodes else [*_USUAL[:4], "results.csv", "results.tex"]
        if decodes:
            names += [path.name for path in self.folder.glob("*") if _PLOT.fullmatch(path.name)]
        self.require_free(names, "out")

    def put(self, source: Path, denied: int) -> None:
        """Put in a new result. The one before it moves to earlier/ID, unless it is an unlogged run of the same."""
        with self.locked():
            old = _stored(self.folder)
            if old and not old.record.faults:
                names = [*self.written_files(), RESULT_FILE]
                is_same = CONFIG_FILE in names and _made_from(old) == _made_from(Result.read(source))
                if old.record.mlflow_run_id or not is_same:
                    kept = ResultFolder(self.folder / EARLIER / file_name(old.record.id))
                    files = {name: self.folder / name for name in names}
                    kept.publish(files, "out", RESULT_FILE, denied=denied_rights(files.values()))
            self.publish(source, "out", RESULT_FILE, denied=denied)

    def set_aside_if_changed(self) -> None:
        """Rename a folder whose files were damaged or edited, so that its result can be made again."""
        changed = self.listed().keys() - self.written_files().keys()
        if any((self.folder / name).exists() and not self._recognise(self.folder / name) for name in changed):
            self.folder.rename(self.folder.with_name(f"{self.folder.name}.changed-{uuid.uuid4().hex[:4]}"))
