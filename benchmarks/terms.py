"""Listing a corpus's rare names among 500 that are not spoken. These figures use the test speech's own names."""

import argparse
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measure import model_name, print_header, print_row, run_recipe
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
    parser.add_argument("--prompt", action="store_true", help="also try a prompt, with the spoken names first")
    parser.add_argument("--keep", type=Path, default=Path(), metavar="DIR", help="the folder of the workspace")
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
    settings = [f"corpus.path={options.corpus}", f"corpus.speakers=[{','.join(options.speakers)}]"]
    settings += ["adapt.iterations=0", "normalise.numbers=spoken", *options.overrides]
    with tempfile.TemporaryDirectory() as name:
        Path(name, "terms.txt").write_text("\n".join(sorted(terms)))
        results = [
            run_recipe(options.keep.absolute() / "workspace", *settings, *more)[0]
            for more in ([], [f"text.terms={name}/terms.txt"])
        ]
    without, with_terms = (result.transcripts(result.systems[-1]["hypotheses"]) for result in results)

    def report(model: str, hypotheses: dict[str, list[str]]) -> None:
        scores = [listed.recall_and_precision(references, words) for words in (without, hypotheses)]
        missed = " to ".join(str(round(spoken * (1 - (recall or 0)))) for recall, _ in scores)
        wers = " to ".join(f"{100 * api.count_errors(references, words).wer:.1f}" for words in (without, hypotheses))
        speech = " ".join([f"`{options.corpus.parent.name}/{options.corpus.name}`", *options.speakers])
        print_row(model, speech, spoken, missed, wers, f"{100 * (scores[1][1] or 0):.0f}")

    print_header("Model", "Speech", "Terms spoken", "Missed", "WER", "Precision %")
    report(model_name(results[0]), with_terms)
    if options.prompt:
        report("whisper-base with a prompt", with_prompt(options.corpus, options.speakers, terms))


if __name__ == "__main__":
    main()
