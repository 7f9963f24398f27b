"""Reading recipes and config groups as people save them, and handing them to Hydra."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import yaml
from hydra import initialize
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from asrlab.core.errors import InputError, require
from asrlab.text.textfile import LARGEST_SETTINGS, read_text

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries both folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").exists() else _PACKAGE.parent
CONF, RECIPES = _ROOT / "conf", _ROOT / "recipes"
SUFFIXES = (".yaml", ".yml")
_SHIPPED = "-as-shipped"  # ends the name by which a file extends the shipped one of its own name
_DEEPEST = 20
_MOST_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """Leaves 010, 1.10, no and 2024-01-05 as text. An option's own type then decides what they mean."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if isinstance(node, yaml.MappingNode):
            keys = [str(key.value) for key, _ in node.value]
            if twice := next((key for key, _ in node.value if keys.count(str(key.value)) > 1), None):
                raise yaml.MarkedYAMLError(problem=f"{twice.value} is given twice", problem_mark=twice.start_mark)
        value = super().construct_object(node, deep)
        is_respelt = (
            isinstance(node, yaml.ScalarNode) and value is not None and str(value).lower() != node.value.lower()
        )
        return node.value if is_respelt else value


def _check_size(path: Path, text: str) -> None:
    """Refuse a file that is too deep or too large to compose. An alias counts as all that it stands for."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(text):
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        require(len(opened) <= _DEEPEST, f"{path}: is nested over {_DEEPEST} deep. Write it more simply.")
        require(count <= _MOST_VALUES, f"{path}: holds over {_MOST_VALUES:,} values. Name files for long lists.")


def read_yaml(path: Path) -> dict[str, Any]:
    text = read_text(path, most=LARGEST_SETTINGS)
    try:
        _check_size(path, text)
        values = yaml.load(text, _Loader) or {}
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise InputError(f"{path}:{mark.line + 1 if mark else 1}: is not valid YAML ({problem}). Mend it.") from None
    require(isinstance(values, dict), f"{path}: holds no keys. Write one `key: value` on each line.")
    return dict(values)


def choices_in(folders: Sequence[Path], group: str = "") -> dict[str, Path]:
    """Return the files of a group by their names. The first folder that has a name counts."""
    paths = (path for folder in reversed(folders) for path in sorted((folder / group).glob("*.y*ml")))
    return {path.stem: path for path in paths if path.suffix in SUFFIXES}


class FolderSource(ConfigSource):
    """A folder in Hydra's search path, whose files `read_yaml` reads."""

    @staticmethod
    def scheme() -> str:
        return "asrlab"

    def _file(self, name: str) -> Path | None:
        stem = name.removesuffix(".yaml").removesuffix(".yml")
        stem = stem.removesuffix(_SHIPPED) if Path(self.path) in (CONF, RECIPES) else stem
        return next(filter(Path.is_file, (Path(self.path, stem + suffix) for suffix in SUFFIXES)), None)

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._file(config_path)
        assert path is not None
        values = read_yaml(path)
        FolderPath.loaded.append(path)
        if isinstance(values.get("defaults"), list):
            values["defaults"] = [f"{name}{_SHIPPED}" if name == path.stem else name for name in values["defaults"]]
        header = self._get_header_dict(read_text(path))
        return ConfigResult(
            provider=self.provider, path=self.full_path(), config=OmegaConf.create(values), header=header
        )

    def available(self) -> bool:
        return Path(self.path).is_dir()

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> Any:
        return sorted(choices_in([Path(self.path)], config_path))


class FolderPath(SearchPathPlugin):
    """Puts folders into Hydra's search path, for as long as `searching` lasts."""

    folders: ClassVar[list[Path]] = []
    loaded: ClassVar[list[Path]] = []

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.folders:
            search_path.append("asrlab", f"asrlab://{folder}")


@contextlib.contextmanager
def searching(folders: Sequence[Path]) -> Iterator[list[Path]]:
    """Start Hydra on these folders. Yields a list that gets each file that it loads."""
    for plugin in (FolderSource, FolderPath):
        Plugins.instance().register(plugin)
    FolderPath.folders += folders
    FolderPath.loaded = []
    try:
        with initialize(None, "asrlab", version_base="1.3"):
            yield FolderPath.loaded
    finally:
        FolderPath.folders.clear()
