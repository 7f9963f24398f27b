"""Lhotse's manifests: cuts, or recordings with or without supervisions."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asrlab.audio.source import Audio
from asrlab.core.errors import InputError, parsing, require
from asrlab.corpus.model import Listing, Track, Utterance
from asrlab.text.textfile import read_composed, read_start

Item = dict[str, Any]


def is_lhotse(path: Path) -> bool:
    start = read_start(path).lstrip() if path.is_file() else ""
    has_own_keys = re.search(r'"(supervisions|sources)"\s*:\s*\[', start)
    is_supervision = re.search(r'"recording_id"\s*:', start) and not re.search(r'"(audio\w*|wav|path|file\w*)"', start)
    return start.startswith(("{", "[")) and bool(has_own_keys or is_supervision)


def _items(path: Path, listing: Listing) -> Iterator[tuple[str, Item]]:
    """Yield the items with their origins. Those of a JSON list are counted in place of lines."""
    listing.lists.append(path)
    text = read_composed(path, listing.options.encoding)
    with parsing(path, "Lhotse manifest"):
        is_list = text.lstrip().startswith("[")
        items = json.loads(text) if is_list else [line.strip() and json.loads(line) for line in text.split("\n")]
        if not all(isinstance(item, dict) for item in items if item):
            raise ValueError("an entry is not an object")
    return ((f"{path}:{number}", item) for number, item in enumerate(items, 1) if item)


def _audio(recording: Item, channel: Any, start: float, duration: float, folder: Path, listing: Listing) -> Audio:
    changes = [transform["name"] for transform in recording.get("transforms") or () if transform["name"] != "Resample"]
    require(not changes, f"the recording is to be changed by {', '.join(changes)}. Save the changed audio first.")
    require(start >= 0 and duration > 0, f"the segment starts at {start:g} s and lasts {duration:g} s. Mend the times.")
    wanted = channel if isinstance(channel, list) else [channel]
    source = next((source for source in recording["sources"] if set(wanted) <= set(source["channels"])), None)
    if source is None:
        raise InputError(f"no one source of the recording has the channels {wanted}. Choose one channel.")
    place = source["channels"].index(wanted[0]) if len(wanted) == 1 and len(source["channels"]) > 1 else None
    if source["type"] == "command":
        require(
            listing.options.allow_commands,
            "holds a command. If you trust it, pass corpus.allow_commands=true or --allow-commands.",
        )
        return Audio(source["source"], start, start + duration, place, is_command=True)
    require(source["type"] == "file", f'the audio is of type "{source["type"]}". Save it to files first.')
    return listing.audio(source["source"], folder, start, start + duration, place)


def _add(item: Item, recording: Item, offset: float, origin: str, folder: Path, listing: Listing) -> None:
    """List one utterance. `item` is a supervision, or else a cut or a recording that has none."""
    channel = item.get("channel", recording["sources"][0]["channels"])
    audio = _audio(recording, channel, round(offset + item.get("start", 0), 8), item["duration"], folder, listing)
    key, speaker = ("_".join(str(name).split()) for name in (item["id"], item.get("speaker") or recording["id"]))
    track = Track(str(recording["id"]), str(channel + 1) if isinstance(channel, int) else "1")
    if not item.get("speaker"):
        listing.count("named no speaker, and will count as the recording's", key)
    text = item.get("text")
    listing.add(Utterance(key, speaker, audio, origin=origin, track=track), None if text is None else str(text))


def _recordings(supervisions: Path, listing: Listing) -> dict[str, Item]:
    name = re.sub("supervisions?", "recordings", supervisions.name)
    path = supervisions.with_name(name)
    require(
        path != supervisions and path.exists(), f"{supervisions}: its recordings are missing. Put {name} beside it."
    )
    return {item.get("id", ""): item for _, item in _items(path, listing)}


def read_lhotse(path: Path, listing: Listing) -> None:
    supervisions = path.with_name(path.name.replace("recordings", "supervisions"))
    items = list(_items(supervisions if supervisions.exists() else path, listing))
    separate = any("recording_id" in item for _, item in items)
    recordings = _recordings(supervisions if supervisions.exists() else path, listing) if separate else {}
    places = set()
    for origin, item in items:
        try:
            if "recording_id" in item:
                require(item["recording_id"] in recordings, f'the recording "{item["recording_id"]}" is not listed.')
                _add(item, recordings[item["recording_id"]], 0, origin, path.parent, listing)
            elif "sources" in item:
                _add(item, item, 0, origin, path.parent, listing)
            else:
                require("recording" in item, "the cut is a mix, or has features only. Save its audio first.")
                for supervision in item.get("supervisions") or [{**item, "start": 0}]:
                    # Windows that are cut from one recording each list the supervisions that reach into them.
                    start = round(item["start"] + supervision.get("start", 0), 2)
                    if (place := (supervision["id"], item["recording"]["id"], start)) not in places:
                        places.add(place)
                        _add(supervision, item["recording"], item["start"], origin, path.parent, listing)
        except InputError as error:
            listing.unusable(f"{origin}: {error}")
        except (LookupError, TypeError, AttributeError) as error:
            listing.problems.append(f"{origin}: not an entry that Lhotse writes ({error!r}). Write the manifest again.")
