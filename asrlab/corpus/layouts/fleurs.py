"""FLEURS's own lists: sentence id, file, text, normalised text, characters, samples and gender, with no header."""

from __future__ import annotations

import re
from pathlib import Path

from asrlab.corpus.layouts.manifest import add_rows
from asrlab.corpus.model import Listing
from asrlab.text.textfile import read_lines, read_start

_LINE = re.compile(r"(\d+)\t([^\t]+\.wav)\t[^\t]*\t([^\t]*)\t[^\t]*\t\d+\t[A-Z]+")


def is_fleurs(path: Path) -> bool:
    return bool(_LINE.match(read_start(path)))


def read_fleurs(path: Path, listing: Listing) -> None:
    """List the utterances of dev.tsv, whose recordings lie in audio/dev, or in dev once that is unpacked beside it."""
    folder = next((name for name in (f"audio/{path.stem}", path.stem) if (path.parent / name).is_dir()), ".")
    rows = []
    for number, line in read_lines(path, listing.options.encoding):
        if match := _LINE.fullmatch(line):
            sentence, file, text = match.groups()
            rows.append((number, {"id": f"{sentence}-{Path(file).stem}", "audio": f"{folder}/{file}", "text": text}))
        else:
            listing.problems.append(f"{path}:{number}: expected the seven columns of FLEURS. Mend the line.")
    add_rows(path, rows, listing)
