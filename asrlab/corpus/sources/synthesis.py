"""corpus=synthesised: a text, spoken by Piper's voices in turn."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

from asrlab.core import process
from asrlab.core.errors import InputError, require
from asrlab.core.files import write_text
from asrlab.core.progress import say
from asrlab.core.warnings import Note, counted
from asrlab.corpus.model import Corpus, ReadOptions
from asrlab.corpus.reading import read_corpus
from asrlab.corpus.sources.options import CorpusSource
from asrlab.corpus.sources.voices import find_piper, piper_version, speak, voice_files, write_with_noise
from asrlab.text.detect_format import require_format
from asrlab.text.textfile import read_lines
from asrlab.transcripts.keyed import write_transcripts
from asrlab.workspace.cache import Stage, Workspace, write_json
from asrlab.workspace.hashing import PROGRAM

_QUIET_SNR = 60.0  # a front end cannot take digital silence


@dataclass(frozen=True)
class Synthesised(CorpusSource):
    """`path` has a sentence on each line. Whatever follows a tab is not spoken."""

    voices: list[str] = field(default_factory=lambda: ["en_US-ljspeech-medium", "en_US-john-medium", "en_GB-cori-high"])
    sentences: int | None = None  # so many, evenly spread over the text
    snr: float | None = None
    program: str | None = field(default=None, metadata=PROGRAM)

    is_synthesised: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.voices, "corpus.voices must name a voice, such as [en_US-john-medium].")
        require(self.sentences is None or self.sentences >= 1, "corpus.sentences must be at least 1.")

    def for_development(self) -> CorpusSource:
        """Return the source of the development speech, which is synthesised from the text `dev`."""
        return replace(self, path=self.dev)

    def _chosen(self, encoding: str | None) -> list[tuple[int, str]]:
        """Return the sentences to speak, with their line numbers."""
        require(self.path, "corpus=synthesised needs a text to speak. Set corpus.path=FILE, or text.test=FILE.")
        path = Path(self.path or "")
        lines = [(number, " ".join(line.split("\t")[0].split())) for number, line in read_lines(path, encoding)]
        require_format(path, "\n".join(line for _, line in lines[:200]), (), "one sentence on each line")
        lines = [(number, line) for number, line in lines if any(map(str.isalnum, line))]
        require(lines, f"{path}: holds no words. Put one sentence on each line.")
        count = min(self.sentences or len(lines), len(lines))
        return [lines[i * len(lines) // count] for i in range(count)]

    def _spoken(self, workspace: Workspace, voice: str, sentences: list[str]) -> Stage:
        files = voice_files(voice)

        def record_version(folder: Path) -> None:
            write_json(folder / "version.json", piper_version(find_piper(self.program)))

        # A machine without Piper, such as a cluster's node, gets the speech of the version that spoke it first.
        version = workspace.stage("speech_program", [files, sentences], record_version).json("version.json")
        with contextlib.suppress(InputError):
            version = piper_version(find_piper(self.program))

        def build(folder: Path) -> None:
            program = find_piper(self.program)
            say(f"Synthesising {counted(sentences, 'sentence')}: {Path(voice).name}")
            speak(program, files, sentences, folder, workspace.root / "logs" / process.log_name("piper"))

        return workspace.stage("speech", [files, sentences, version], build)

    def _read(self, workspace: Workspace, options: ReadOptions) -> Corpus:
        lines, count = self._chosen(options.encoding), len(self.voices)
        turns = [(voice, lines[i::count]) for i, voice in enumerate(self.voices) if lines[i::count]]
        for voice, _ in turns:
            voice_files(voice)  # a wrong name is refused before any voice speaks
        stages = [
            self._spoken(workspace, voice, [sentence for _, sentence in voice_sentences])
            for voice, voice_sentences in turns
        ]
        speakers = ["synthesised-" + "_".join(Path(voice).name.removesuffix(".onnx").split()) for voice, _ in turns]

        def build(folder: Path) -> None:
            spoken_texts, speaker_of = {}, {}
            for speaker, (_, voice_sentences), stage in zip(speakers, turns, stages, strict=True):
                for i, (number, sentence) in enumerate(voice_sentences):
                    key = f"line{number:06d}"
                    spoken_texts[key], speaker_of[key] = [sentence], [speaker]
                    snr = _QUIET_SNR if self.snr is None else self.snr
                    write_with_noise(stage.path / f"{i}.wav", folder / f"{key}.wav", snr, number)
            write_transcripts(folder / "text", spoken_texts)
            write_transcripts(folder / "utt2spk", speaker_of)
            write_text(folder / "wav.scp", "".join(f"{key} {key}.wav\n" for key in sorted(spoken_texts)))

        folder = workspace.stage("synthesised", [stages, speakers, lines, self.snr], build).path
        corpus = read_corpus(folder, replace(options, encoding=None))
        warning = Note(f"the speech is synthesised, by {len(turns)} of Piper's voices. People's speech is harder.")
        return replace(corpus, notes=(warning, *corpus.notes))
