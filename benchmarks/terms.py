"""Listing a corpus's rare names among 500 that are not spoken. These figures use the test speech's own names."""

import argparse
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measure import run_recipe
from recordings import samples_of

from asrlab import api
from asrlab.lm.estimate.training import read_model
from asrlab.models.gmm.sphinx.files import bundled
from asrlab.text.terms import TermList

_NORMALISE = api.Normaliser(numbers="spoken")
_COMMON_WORDS, _UNSPOKEN = 10_000, 500


def rare_names(words: Sequence[str], dictionary: Path, spoken: bool) -> list[str]:
    """Return the words that are not among the bundled LM's commonest, and that a spelling list has only as names.

    Among `spoken` words, one that the list lacks altogether counts as a name too.
    """
    common, listed = (
        set(read_model(bundled("en-us.lm.bin")).likeliest_first[:_COMMON_WORDS]),
        set(dictionary.read_text().split()),
    )
    rare = [word for word in dict.fromkeys(words) if re.fullmatch("[a-z]{4,}", word) and word not in common]
    return [word.title() for word in rare if word not in listed and (spoken or word.title() in listed)]


def with_prompt(corpus_path: Path, speakers: Sequence[str], terms: Sequence[str]) -> dict[str, list[str]]:
    """Decode with whisper-base, and with as many of the terms as fit into its prompt."""
    from asrlab.engines.whisper.search import WhisperSearch
    from asrlab.models.whisper.source import WhisperSource

    model = WhisperSource("openai/whisper-base", language="en").load()
    tokens = model.network.tokens
    previous = [tokens.start + 103, *tokens.encode(" " + ", ".join(terms))[:200]]  # <|startofprev|>
    plain = tokens.prompt
    tokens.prompt = lambda language_token: [*previous, *plain(language_token)]  # type: ignore[method-assign]
    corpus, hypotheses = api.read_corpus(corpus_path), {}
    for name, utterances in corpus.by_speaker().items():
        if name in speakers or not speakers:
            features = [model.in_language(model.front_end.cepstra(32768 * samples_of(u)), "en") for u in utterances]
            for utterance, (best, _) in zip(utterances, WhisperSearch(5).decode(model, features, False), strict=True):
                hypotheses[utterance.id] = _NORMALISE(" ".join(best.words))
    return hypotheses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--words", type=Path, default=Path("/usr/share/dict/words"), help="as in Debian's wamerican")
    parser.add_argument("--speakers", nargs="+", default=[])
    parser.add_argument(
        "--vary", nargs="+", default=["seed=0"], metavar="KEY=VALUE", help="a run with the terms for each"
    )
    parser.add_argument("--prompt", action="store_true", help="also try a prompt, with the spoken names first")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder that keeps the workspace")
    options = parser.parse_intermixed_args()
    corpus = api.read_corpus(options.corpus)
    corpus = corpus.of_speakers(options.speakers) if options.speakers else corpus
    references = {key: _NORMALISE(text) for key, text in corpus.references.items()}
    words = [word for sentence in references.values() for word in sentence]
    names, random = rare_names(words, options.words, spoken=True), np.random.default_rng(0)
    others = sorted(
        set(rare_names(options.words.read_text().lower().split(), options.words, spoken=False)) - set(names)
    )
    terms = [*names, *random.choice(others, _UNSPOKEN, replace=False).tolist()]
    listed = TermList(terms, _NORMALISE)
    spoken = sum(listed.found(references.values()).values())
    print(f"{len(names)} names are spoken {spoken} times in {len(words)} words: {' '.join(names)}")

    def report(name: str, hypotheses: dict[str, list[str]]) -> None:
        recall, precision = listed.recall_and_precision(references, hypotheses)
        wer = api.count_errors(references, hypotheses).wer
        missed = round(spoken * (1 - (recall or 0)))
        print(f"{name}: WER {100 * wer:.2f}, {missed} missed, precision {precision or 0:.0%}", flush=True)

    with tempfile.TemporaryDirectory() as name:
        folder = (options.keep or Path(name)).absolute()
        Path(name, "terms.txt").write_text("\n".join(sorted(terms)))
        common = [
            f"corpus.path={options.corpus}",
            f"corpus.speakers=[{','.join(options.speakers)}]",
            *options.overrides,
        ]
        common += ["adapt.iterations=0", "normalise.numbers=spoken"]
        trials = {
            "without terms": [],
            **{f"terms, {key}": [f"text.terms={name}/terms.txt", key] for key in options.vary},
        }
        for title, overrides in trials.items():
            result, _ = run_recipe(folder / "workspace", *common, *overrides)
            report(title, result.transcripts(result.systems[-1]["hypotheses"]))
    if options.prompt:
        report("prompt", with_prompt(options.corpus, options.speakers, terms))


if __name__ == "__main__":
    main()
