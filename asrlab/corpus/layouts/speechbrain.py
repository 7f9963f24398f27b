"""SpeechBrain's JSON files: one object, with each utterance under its id. Its CSV files are manifests."""

from __future__ import annotations

import json
import re
from pathlib import Path

from asrlab.core.errors import parsing
from asrlab.corpus.layouts.manifest import COLUMNS, add_table, columns_for
from asrlab.corpus.model import Listing
from asrlab.text.textfile import read_composed, read_start


def is_keyed_json(path: Path) -> bool:
    start = read_start(path) if path.is_file() else ""
    first = re.match(r'\s*\{\s*"([^"\n]*)"\s*:\s*\{', start)
    return bool(first and not any(COLUMNS.names([first[1]])) and not re.search(r"\}\s*\n\{", start))


def read_keyed_json(path: Path, listing: Listing) -> None:
    """List the utterances of a SpeechBrain JSON file. Entries are counted in place of lines."""
    with parsing(path, "SpeechBrain JSON file"):
        entries = json.loads(read_composed(path, listing.options.encoding))
        if not all(isinstance(entry, dict) for entry in entries.values()):
            raise ValueError("an entry is not an object")
    objects = []
    for number, (key, entry) in enumerate(entries.items(), 1):
        if isinstance(part := entry.get("wav"), dict):
            entry |= {"wav": part.get("file"), "start_sample": part.get("start"), "end_sample": part.get("stop")}
        objects.append((number, {**entry, "id": key}))
    add_table(path, columns_for(listing).of_objects(path, objects, listing.problems), listing)
