"""Where a recipe's corpus and acoustic model come from: the classes behind conf/corpus and conf/model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path

from asrlab.acoustic.ctc.files import read_ctc, write_ctc
from asrlab.acoustic.ctc.hub import Checkpoint
from asrlab.acoustic.ctc.model import CtcModel
from asrlab.acoustic.gmm.export import export_gmm
from asrlab.acoustic.gmm.htk import files as htk
from asrlab.acoustic.gmm.kaldi import files as kaldi
from asrlab.acoustic.gmm.model import GmmHmm
from asrlab.acoustic.gmm.sphinx import files as sphinx
from asrlab.acoustic.protocol import AcousticModel
from asrlab.corpus import download, prompts
from asrlab.corpus.model import Corpus, ReadOptions
from asrlab.corpus.reading import read_corpus, read_untranscribed
from asrlab.errors import InputError, nearest, require, require_choice
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import NAME_OR_FOLDER, PATH


@dataclass(frozen=True)
class CorpusSource:
    """Files of any layout."""

    path: str | None = field(default=None, metadata=PATH)
    speakers: list[str] = field(default_factory=list)
    missing: str = "error"
    allow_commands: bool = False
    channel: int | None = None
    max_seconds: float = 120.0
    optional_words: bool = False
    _: KW_ONLY
    cut: str = "long"
    audio: str | None = field(default=None, metadata=PATH)
    speaker_by: str = "auto"
    channels: str = "mix"
    ctm_times: str = "utterance"

    def __post_init__(self) -> None:
        require_choice("corpus.ctm_times", self.ctm_times, ("utterance", "recording"))
        self._options(None)

    def _options(self, encoding: str | None) -> ReadOptions:
        shared = {own.name: getattr(self, own.name) for own in fields(ReadOptions) if own.name != "encoding"}
        return ReadOptions(**shared, encoding=encoding)

    @property
    def has_speech(self) -> bool:
        return self.path is not None or type(self) is not CorpusSource

    def locate(self, workspace: Workspace) -> Path | None:
        return Path(self.path) if self.path else None

    def text(self, role: str, workspace: Workspace) -> Path | None:
        """The text that comes with the corpus for a key of `text`, if any."""
        return None

    def _read(self, workspace: Workspace, options: ReadOptions) -> Corpus | None:
        path = self.locate(workspace)
        return read_corpus(path, options) if path else None

    def load(self, workspace: Workspace, encoding: str | None) -> Corpus | None:
        corpus = self._read(workspace, self._options(encoding))
        if corpus is None:
            return None
        known = corpus.by_speaker()
        for name in self.speakers:
            require(name in known, f'corpus.speakers: the corpus has no speaker "{name}". {nearest(name, known)}')
        return corpus.of_speakers(self.speakers) if self.speakers else corpus


@dataclass(frozen=True)
class Recordings(CorpusSource):
    """Audio files and folders, without transcripts. With none, `path` is read as usual."""

    files: list[str] = field(default_factory=list)

    def _read(self, workspace: Workspace, options: ReadOptions) -> Corpus | None:
        require(not (self.files and self.path), "corpus.files and corpus.path exclude each other. Give one.")
        return (
            read_untranscribed(list(map(Path, self.files)), options)
            if self.files
            else super()._read(workspace, options)
        )


@dataclass(frozen=True)
class Prompts(CorpusSource):
    """Asterisk's telephone prompts. `path` is a folder with Debian's two packages, packed or unpacked."""

    part: str = "test"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("corpus.part", self.part, prompts.PARTS)

    def _folder(self, workspace: Workspace) -> Path:
        given = Path(self.path) if self.path else None
        files = prompts.source_files(given) if given else None
        key = [files, self.part]
        return workspace.stage("prompts", key, lambda to: prompts.prepare(given, self.part, to), version=2).path

    def locate(self, workspace: Workspace) -> Path:
        return self._folder(workspace) / "manifest.tsv"

    def text(self, role: str, workspace: Workspace) -> Path | None:
        path = self._folder(workspace) / f"{role}.txt"
        return path if path.exists() else None


@dataclass(frozen=True)
class LibriSpeech(CorpusSource):
    """Downloads one part of LibriSpeech into the workspace, unless `path` is given."""

    part: str = "dev-clean"
    url: str = "https://www.openslr.org/resources/12"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("corpus.part", self.part, download.LIBRISPEECH_PARTS)

    def locate(self, workspace: Workspace) -> Path:
        if self.path:
            return Path(self.path)
        return workspace.stage(
            "download", [self.url, self.part], lambda to: download.fetch_librispeech(self.url, self.part, to)
        ).path


@dataclass(frozen=True)
class ModelSource(ABC):
    path: str | None = field(default=None, metadata=PATH)
    lexicon: str | None = field(default=None, metadata=PATH)
    extra_lexicon: str | None = field(default=None, metadata=PATH, kw_only=True)
    new_words: str = field(default="none", kw_only=True)

    def __post_init__(self) -> None:
        require_choice("model.new_words", self.new_words, ("adapt", "all", "none"))

    @abstractmethod
    def load(self) -> AcousticModel: ...

    def export(self, model: AcousticModel, folder: Path) -> str:
        """Write an adapted model for its own toolkit. Returns what the user must know to use it."""
        if not isinstance(model, GmmHmm):
            raise InputError(f"a {model.family} model cannot be exported. Its parameters are in the result's models/.")
        return export_gmm(model, folder)

    def lexicon_file(self, model: AcousticModel) -> Path:
        if self.lexicon is None:
            raise InputError("this model needs a pronunciation lexicon. Set model.lexicon=FILE.")
        return Path(self.lexicon)

    def default_lm(self) -> Path | None:
        return None

    def graph_folder(self) -> Path | None:
        return None

    def _given_path(self, example: str) -> Path:
        if self.path is None:
            raise InputError(f"model.path is not set. Give the model, as in model.path={example}.")
        return Path(self.path)


@dataclass(frozen=True)
class SphinxModel(ModelSource):
    def load(self) -> GmmHmm:
        return sphinx.read_sphinx(self.path)

    def lexicon_file(self, model: AcousticModel) -> Path:
        return Path(self.lexicon) if self.lexicon else sphinx.bundled("cmudict-en-us.dict")

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")


@dataclass(frozen=True)
class KaldiModel(ModelSource):
    lang: str | None = field(default=None, metadata=PATH)
    graph: str | None = field(default=None, metadata=PATH)
    mfcc_config: str | None = field(default=None, metadata=PATH)
    sat: bool | None = None

    def load(self) -> GmmHmm:
        return kaldi.read_kaldi(self._given_path("exp/tri1"), self.lang, self.mfcc_config, self.sat)

    def lexicon_file(self, model: AcousticModel) -> Path:
        return Path(self.lexicon) if self.lexicon else model.files["silence"].with_name("align_lexicon.txt")

    def graph_folder(self) -> Path | None:
        if self.graph:
            return Path(self.graph).parent if Path(self.graph).is_file() else Path(self.graph)
        found = sorted(path.parent for path in self._given_path("exp/tri1").glob("graph*/HCLG.fst"))
        require(len(found) < 2, f"{self.path} has several graphs. Choose one with model.graph=FOLDER.")
        return found[0] if found else None


@dataclass(frozen=True)
class HtkModel(ModelSource):
    hmm_list: str | None = field(default=None, metadata=PATH)
    config: str | None = field(default=None, metadata=PATH)
    silences: list[str] = field(default_factory=list)

    def load(self) -> GmmHmm:
        return htk.read_htk(self._given_path("hmmdefs"), self.hmm_list, self.config, self.silences)


@dataclass(frozen=True)
class CtcSource(ModelSource):
    """A Hugging Face checkpoint."""

    path: str | None = field(default="facebook/wav2vec2-base-960h", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    device: str = "auto"
    precision: str = "auto"

    def load(self) -> CtcModel:
        require(self.path, "model.path is not set. Give a checkpoint's name or folder.")
        name = str(self.path)
        return read_ctc(Checkpoint.find(name, self.revision, self.device, self.precision, "model.path"), name)

    def export(self, model: AcousticModel, folder: Path) -> str:
        assert isinstance(model, CtcModel)
        return write_ctc(model, folder)

    def default_lm(self) -> Path:
        return sphinx.bundled("en-us.lm.bin")
