"""The stages from text to a search space."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from asrlab.acoustic.htk_set import HtkPhonetics
from asrlab.arrays import Array
from asrlab.corpus.lexicon import Lexicon, read_lexicon
from asrlab.decoders.given_graph import check_graph, graph_files
from asrlab.decoders.protocol import SearchSpace
from asrlab.errors import InputError, require
from asrlab.experiments.run import Run
from asrlab.lm.adapt.generate import generate_phrases
from asrlab.lm.adapt.grammar import PhraseGrammar
from asrlab.lm.adapt.method import General, Material, Method
from asrlab.lm.copies import has_copies, original
from asrlab.lm.counts import Counts
from asrlab.lm.marginals import marginals
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import fits_better_reversed
from asrlab.lm.pruning import commonest_words, prune
from asrlab.lm.text import EOS, Text, Written, read_sentences
from asrlab.lm.training import is_model_file, read_model
from asrlab.notes import note, some
from asrlab.scoring.errors import Scoring
from asrlab.workspace.cache import Stage, write_json

LM_FILE = "lm.npz"
_GRAPH_CHECK_SECONDS = 3600


def load_lm(stage: Stage) -> NgramModel:
    return NgramModel.load(stage.path / LM_FILE)


def text_stage(run: Run, path: Path, spelt_as: Stage | None = None) -> Stage:
    """`spelt_as` is a finished LM, whose spelling the text follows."""
    normalise, encoding = run.config.normalise, run.config.settings.encoding

    def build(folder: Path) -> None:
        vocabulary = load_lm(spelt_as).likeliest_first if spelt_as else ()
        read_sentences(path, normalise, encoding, vocabulary).save(folder / "text.npz")

    return run.reading("text", path, [normalise, encoding, spelt_as], build, version=2)


def reference_text(run: Run, spelt_as: Stage | None = None) -> Stage:
    normalise, scoring = run.config.normalise, Scoring(run.config.corpus.optional_words)
    references = [scoring.plain(text) for text in run.required_corpus().references.values()]

    def make() -> Text:
        written = Written.of(["\n".join([*references, ""]).encode()], normalise)
        return written.text(load_lm(spelt_as).likeliest_first if spelt_as else None)

    return stored_text(run, "text", [references, normalise, spelt_as], make)


def stored_text(run: Run, name: str, inputs: object, make: Callable[[], Text]) -> Stage:
    return run.stage(name, inputs, lambda to: make().save(to / "text.npz"))


def load_text(stage: Stage) -> Text:
    return Text.load(stage.path / "text.npz")


def given_lm(run: Run) -> Stage | None:
    """The finished model that stands in place of a general text, if any."""
    options, encoding = run.config.lm, run.config.settings.encoding
    path = run.input("lm.path", options.path) if options.path else run.text_file("general")
    if path is None or not (options.path or is_model_file(path)):
        return None
    reverse = options.direction == "backward"

    def build(folder: Path) -> None:
        model = read_model(path, encoding, reverse)
        if not model.ends_sentences:
            note(f"{path}: has no sentence ends, so a search lets a sentence end after any word.")
        model.save(folder / LM_FILE)

    stage = run.reading("lm", path, [encoding, reverse], build, f"Reading {path.name}", version=2)
    if options.direction is None:
        _check_direction(run, path, stage)
    return stage


def _check_direction(run: Run, path: Path, lm: Stage) -> None:
    """A model of reversed sentences need not show it in its file, but it does on any ordinary text."""
    sample = run.config.text.adapt or run.config.text.test
    if run.corpus is None and not (sample and Path(sample).is_file()):
        return
    text = reference_text(run, lm) if run.corpus else text_stage(run, Path(sample or ""), lm)

    def build(folder: Path) -> None:
        write_json(folder / "reversed.json", fits_better_reversed(load_lm(lm), load_text(text)))

    require(
        not run.stage("lm_check", [lm, text], build).json("reversed.json"),
        f"{path}: fits your sentences far better when they are read from the end. "
        "If it is a backward model, set lm.direction=backward, and otherwise lm.direction=forward.",
    )


class LmBench:
    """A general text or model, perhaps with adaptation and development text, and the cached LMs made from them."""

    def __init__(
        self, run: Run, adapt: Stage | None, grammar: PhraseGrammar | None = None, dev: Stage | None = None
    ) -> None:
        self.run, self.adapt, self.grammar = run, adapt, grammar
        options = run.config.lm
        given = given_lm(run)
        self.has_counts = given is None
        dev_file = None if dev or not adapt else run.text_file("dev")
        self.dev = text_stage(run, dev_file, given) if dev_file else dev
        if adapt and run.config.text.generate:
            count = run.config.text.generate
            self.adapt = stored_text(run, "generate", [adapt, count], lambda: _with_generated(load_text(adapt), count))
        if given is None:
            text = text_stage(run, run.required_text("general"))
            key = [text, self.adapt, options.order, options.vocab_size]
            self.source = run.stage("counts", key, lambda to: self._count(text, to), "Counting n-grams")
        else:
            self.source = given

    def _count(self, text: Stage, folder: Path) -> None:
        options, adapt = self.run.config.lm, load_text(self.adapt) if self.adapt else None
        general = General.of_text(load_text(text), adapt, options.order, options.smoothing, options.vocab_size)
        assert general.text is not None
        general.text.save(folder / "text.npz")
        general.counts.save(folder / "counts.npz")

    @cached_property
    def _general(self) -> General:
        options = self.run.config.lm
        if self.has_counts:
            counts = Counts.load(self.source.path / "counts.npz")
            return General(options.order, options.smoothing, load_text(self.source), counts)
        return General.of_model(
            load_lm(self.source), load_text(self.adapt) if self.adapt else Text.of([]), options.smoothing
        )

    @cached_property
    def _material(self) -> Material:
        assert self.adapt is not None
        return Material.of(
            self._general, load_text(self.adapt), load_text(self.dev) if self.dev else None, self.grammar
        )

    def base(self) -> Stage:
        key = [self.source, self.run.config.lm.smoothing, self.adapt]
        return self.run.stage("lm", key, lambda to: self._general.model.save(to / LM_FILE), "Estimating the general LM")

    def adapted(self, name: str, method: Method) -> Stage:
        """Beside the LM, tuning.json holds the weights and their curves."""

        def build(folder: Path) -> None:
            adapted = self._material.run(method)
            adapted.model.save(folder / LM_FILE)
            weights = dataclasses.asdict(adapted.fixed)
            write_json(folder / "tuning.json", {"weights": weights, "curves": adapted.curves})

        key = [self.source, self.run.config.lm.smoothing, self.adapt, self.dev, self.grammar, method, method.files()]
        return self.run.stage("lm_adapt", key, build, f"Adapting the LM: {name}")


def _with_generated(text: Text, count: int) -> Text:
    real = list(text.sentences())
    return Text.of([*real, *generate_phrases(real, count)])


@dataclass(frozen=True)
class Space:
    """A stored `SearchSpace`."""

    stage: Stage
    graph: Path | None = None

    @property
    def key(self) -> object:
        return self.stage, [self.graph / name for name in ("HCLG.fst", "words.txt")] if self.graph else None

    def load(self) -> SearchSpace:
        return SearchSpace.load(self.stage.path, self.graph)


class Spaces:
    """Joins LMs with the model's lexicon. Making it checks the lexicon and the decoder, so do that before long work."""

    def __init__(self, run: Run, graph: bool = False, tuples: bool = False) -> None:
        self.run = run
        run.config.decoder.check(run.model, graph, tuples)
        run.result["decoder"] = run.config.decoder.version()
        path = run.input("model.lexicon", run.config.model.lexicon_file(run.model))
        phonetics, encoding = run.model.phonetics, run.config.settings.encoding
        keep_case = run.config.normalise.keep_case

        def build(folder: Path) -> None:
            SearchSpace(read_lexicon(path, phonetics.phones, encoding, keep_case)).save(folder)

        key = [path.name == "align_lexicon.txt", list(phonetics.phones), encoding, keep_case]
        self._stage = run.reading("lexicon", path, key, build, version=2)
        if run.config.model.lexicon and graph:
            run.note(
                "model.lexicon serves only to align: the search has the pronunciations that its graph was built with."
            )
        elif run.config.model.lexicon:
            run.config.decoder.check_lexicon(run.model, self.lexicon)
        if isinstance(phonetics, HtkPhonetics):
            self._check_triphones(phonetics)

    def _check_triphones(self, phonetics: HtkPhonetics) -> None:
        def build(folder: Path) -> None:
            words = [way.phones for ways in self.lexicon.entries.values() for way in ways]
            write_json(folder / "lacking.json", phonetics.lacking(words, "hmm_list" in self.run.model.files))

        if lacking := self.run.stage("triphones", [self._stage, self.run.model_hash], build).json("lacking.json"):
            what = f"{len(lacking):,} triphones that the lexicon needs, such as {lacking[0]}"
            require(
                "hmm_list" in self.run.model.files, f"the model lacks {what}. Give its list as model.hmm_list=FILE."
            )
            self.run.note(f"model.hmm_list lacks {what}. The phone in another context stands in.", lacking)

    @cached_property
    def lexicon(self) -> Lexicon:
        return SearchSpace.load(self._stage.path).lexicon

    def of_graph(self, folder: Path) -> Space:
        run = self.run
        run.input("model.graph", folder / "HCLG.fst")
        run.stage(
            "graph_check",
            [run.model_hash, graph_files(folder)],
            lambda _: run.workers.call(check_graph, run.model, folder, timeout=_GRAPH_CHECK_SECONDS),
        )
        return Space(self._stage, folder)

    def of_lm(
        self,
        lm: Stage,
        vocab_size: int | None = None,
        tuples: tuple[object, Callable[[NgramModel], Array]] | None = None,
    ) -> Space:
        """Cut the LM down to words with a pronunciation, and to the size that `lm.max_ngrams` and `lm.prune` allow.

        `tuples` is a key for an n-tuple constraint, and what makes it for the LM's word ids.
        """
        options = self.run.config.lm

        def build(folder: Path) -> None:
            full = load_lm(lm)
            spoken = np.array([original(word) in self.lexicon for word in full.words])
            lacking = [word for word, known in zip(full.words[EOS + 1 :], spoken[EOS + 1 :], strict=True) if not known]
            require(spoken.any(), "the lexicon has no word of the language model. Check model.lexicon.")
            usable = commonest_words(full, None if has_copies(full) else vocab_size, spoken)
            model = prune(usable, options.prune, options.max_ngrams)
            SearchSpace(self.lexicon, model, tuples=tuples[1](model) if tuples else None).save(folder)
            shares = marginals(full, iterations=1)[0][EOS + 1 :]
            known = float(shares[spoken[EOS + 1 :]].sum() / shares.sum())
            summary = {"lacking": lacking, "known": known, "before": full.sizes, "after": model.sizes}
            write_json(folder / "summary.json", summary)

        key = [lm, self._stage, vocab_size, options.prune, options.max_ngrams, tuples and tuples[0]]
        stage = self.run.stage("space", key, build, version=2)
        summary = stage.json("summary.json")
        lacking, before, after = summary["lacking"], summary["before"], summary["after"]
        self.run.result["words_without_pronunciation"] = len(lacking)
        self.run.result["lm_share_with_pronunciation"] = summary["known"]
        if lacking:
            self.run.file("words_without_pronunciation.txt").write_text("\n".join(lacking) + "\n", encoding="utf-8")
            self.run.note(
                f"{len(lacking):,} of the LM's words, {1 - summary['known']:.1%} of its running text, cannot be "
                f"recognised, as they have no pronunciation: {some(lacking)}"
            )
        if after[0] < before[0] - len(lacking):
            self.run.note(f"the search uses the LM's {after[0] - EOS - 1:,} commonest words (lm.vocab_size).")
        if options.max_ngrams and sum(before[1:]) > options.max_ngrams:
            self.run.note(f"for the search, the LM is pruned to about {options.max_ngrams:,} n-grams (lm.max_ngrams).")
        return Space(stage)


def default_space(run: Run) -> tuple[Spaces, Space]:
    """The user's LM or text, adapted if there is adaptation text; else the model's own graph or LM."""
    config = run.config
    adapt = run.text_file("adapt")
    if not config.lm.path and run.text_file("general") is None:
        graph, bundled = config.model.graph_folder(), config.model.default_lm()
        if graph is not None and adapt is None:
            spaces = Spaces(run, graph=True)
            return spaces, spaces.of_graph(graph)
        if bundled is None:
            raise InputError("this model needs a language model. Set lm.path=FILE.arpa or text.general=FILE.")
        run.config = config = dataclasses.replace(config, lm=dataclasses.replace(config.lm, path=str(bundled)))
    spaces = Spaces(run)
    bench = LmBench(run, text_stage(run, adapt, given_lm(run)) if adapt else None)
    vocab_size = None if bench.has_counts else config.lm.vocab_size
    if adapt is None:
        return spaces, spaces.of_lm(bench.base() if bench.has_counts else bench.source, vocab_size)
    require(len(config.method) == 1, "text.adapt needs exactly one LM method, such as method=[interpolate].")
    return spaces, spaces.of_lm(bench.adapted(*next(iter(config.method.items()))), vocab_size)
