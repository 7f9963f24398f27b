"""Finding on this machine all that a stored run needs, and taking from the result what it has kept."""

from __future__ import annotations

import importlib.util
import json
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.config.stored import VARIABLE, lacking_credentials
from asrlab.core.errors import InputError, require
from asrlab.core.files import copy_file, create, open_bytes
from asrlab.core.warnings import counted, some
from asrlab.execution.inputs import INPUTS_FILE
from asrlab.execution.provenance import PLUGINS_FOLDER
from asrlab.results.stored import Result, flatten
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.plugins import use_config_dirs

RESTORED_FOLDER = "restored"
_SPEECH_ROLES = {
    "corpus.path": ("corpus.audio", "corpus.lists"),
    "corpus.dev": ("corpus.dev",),
    "corpus.train": ("corpus.train",),
}
_NO_INPUT = re.compile(r"(out|workspace|executor|tracking)\b|.*\.program$")


class Moves:
    """Folders that now lie elsewhere, as `--map OLD=NEW` gives them."""

    def __init__(self, pairs: Sequence[str]) -> None:
        self.folders: dict[str, str] = {}
        for pair in pairs:
            old, _, new = pair.partition("=")
            require(old and new, f"--map {pair}: write OLD=NEW, with the folder that the run had and the one here.")
            require(Path(new).expanduser().exists(), f"--map {pair}: {new} does not exist. Check the path.")
            self.folders[os.path.abspath(old)] = os.path.abspath(os.path.expanduser(new))
        olds = "|".join(map(re.escape, sorted(self.folders, key=len, reverse=True))) or "(?!)"
        self._pattern = re.compile(rf"(?<![\w/.-])({olds})(?![^/\s\"',:;|])")

    def text(self, text: str) -> str:
        return self._pattern.sub(lambda match: self.folders[match[1]], text)

    def path(self, path: str) -> Path:
        return Path(self.text(os.path.normpath(path)))


def _contents(path: Path) -> str:
    with open_bytes(path) as file:
        return os.fsdecode(file.read())


class Restorer:
    """`given` has the keys that the command line sets. `require_all` names all that was not found."""

    def __init__(self, workspace: Path, moves: Moves, given: Collection[str], allows_plugins: bool) -> None:
        self.folder = workspace.absolute() / RESTORED_FOLDER
        self._moves = moves
        self._given = given
        self._allows_plugins = allows_plugins
        self._lacking: dict[str, None] = {}
        self._needs_links: set[Path] = set()

    def _restore_plugins(self, result: Result, config: Mapping[str, Any]) -> None:
        targets = [value for key, value in config.items() if key == "experiment" or key.endswith("._target_")]
        packages = {str(target).partition(".")[0] for target in targets}
        absent = sorted(name for name in packages if name.isidentifier() and not importlib.util.find_spec(name))
        stored = [name for name in result.record.files if name.startswith(f"{PLUGINS_FOLDER}/") and ".." not in name]
        if absent and stored and self._allows_plugins:
            folder = self.folder / digest([result.file(name) for name in stored])
            for name in stored:
                copy_file(result.file(name), folder / Path(name).relative_to(PLUGINS_FOLDER))
            use_config_dirs([folder])
            importlib.invalidate_caches()
        elif absent:
            remedy = f"Read the run's {PLUGINS_FOLDER}, and add --allow-plugins to run that" if stored else "Get it"
            self._lacking[f"the plug-in {some(absent)}. {remedy}, or give --config-dir."] = None

    def _miss(self, key: str, paths: Sequence[Path]) -> None:
        if len(paths) == 1:
            self._lacking[f"{key}: {paths[0]}"] = None
        elif paths:
            self._lacking[f"{key}: {counted(paths, 'file')} under {os.path.commonpath(paths)}"] = None

    def _root(self, result: Result) -> Path:
        return self.folder / digest(result.record.inputs, self._moves.folders)

    def _mirror(self, root: Path, lists: Mapping[str, Path], recordings: Iterable[str]) -> None:
        """Lay out a corpus under `root` as it lay under /, with links to its recordings."""
        for name, source in lists.items():
            place = root / os.path.abspath(name).lstrip("/")
            if name.endswith(".scp"):
                with create(place) as file:
                    file.write(os.fsencode(self._moves.text(_contents(source))))
            else:  # a manifest's ids may be made from its paths, so those stay, and corpus.audio finds the links
                copy_file(source, place)
                if self._names_moved_files(source):
                    self._needs_links.add(root)
        for name in recordings:
            link = root / os.path.abspath(name).lstrip("/")
            if root.resolve() in link.parent.resolve().parents and not os.path.lexists(link):
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(self._moves.path(name))

    def _names_moved_files(self, path: Path) -> bool:
        return bool(self._moves.folders) and self._moves.text(text := _contents(path)) != text

    def _speech(self, result: Result, key: str, path: str, files: Mapping[str, str], listed: Collection[str]) -> Path:
        """Return where a corpus can be read. Its lists come from the result if they are not here."""
        copies = result.record.provenance.copies if result.record.provenance else {}
        here = {name: self._moves.path(name) for name in files}
        lists = {name: here[name] for name in files if os.path.abspath(name) in copies or name in listed}
        present = [name for name in lists if here[name].is_file()]
        is_as_it_was = all(file_hash(here[name]) == files[name] for name in present)
        for name in lists.keys() - present:
            if os.path.abspath(name) in copies:
                lists[name] = result.file(copies[os.path.abspath(name)])
        missing = [place for place in (here | lists).values() if not place.is_file()]
        if missing and (is_as_it_was or len(present) < len(lists)):  # edited lists may name other recordings
            self._miss(key, missing)
        elif len(present) < len(lists) or any(map(self._names_moved_files, lists.values())):
            recordings = [name for name in files if name not in lists and here[name].is_file()]
            self._mirror(self._root(result), lists, recordings)
            return self._root(result) / os.path.abspath(path).lstrip("/")
        return self._moves.path(path)

    def _input(self, result: Result, key: str, path: str, files: Mapping[str, Mapping[str, str]]) -> str:
        speech = {name: value for role in _SPEECH_ROLES.get(key, ()) for name, value in files.get(role, {}).items()}
        if speech and any(Path(name).is_relative_to(path) for name in speech):
            return str(self._speech(result, key, path, speech, files.get("corpus.lists", {})))
        place, read = self._moves.path(path), (name for role in files.values() for name in role)
        was_read = key in result.record.inputs or not files or any(name.startswith(path) for name in read)
        if was_read and not place.exists():
            self._miss(key, [place])
        return str(place) if self._moves.folders else path

    def values(self, result: Result) -> dict[str, Any]:
        """Return the keys that name inputs, with the paths that those have here."""
        config = {key: value for key, value in flatten(result.current_config()) if key not in self._given}
        self._restore_plugins(result, config)
        from_environment = {
            key
            for key, template in result.record.environment.items()
            if all(match[1] in os.environ for match in VARIABLE.finditer(str(template)))
        }
        for key in lacking_credentials({key: value for key, value in config.items() if "${" not in str(value)}):
            self._lacking[f"{key}: held a credential, which is not stored. Give it as KEY=VALUE."] = None
        files = json.loads(result.read_file(INPUTS_FILE))["files"] if INPUTS_FILE in result.record.files else {}

        def found(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return [found(key, item) for item in value]
            return self._input(result, key, value, files) if isinstance(value, str) and os.path.isabs(value) else value

        inputs = {key: value for key, value in config.items() if key not in from_environment}
        moved = {key: found(key, value) for key, value in inputs.items() if not _NO_INPUT.match(key)}
        if self._root(result) in self._needs_links and not config.get("corpus.audio"):
            moved["corpus.audio"] = str(self._root(result))
        return {key: value for key, value in moved.items() if value != config.get(key)}

    def require_all(self) -> None:
        if self._lacking:
            lines = "".join(f"\n  {line}" for line in self._lacking)
            raise InputError(
                f"to repeat it, these are lacking:{lines}\nFor data that lie elsewhere, add --map OLD=NEW."
            )
