"""Searching for phones, letters or characters in place of words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from asrlab.asr.recogniser import Recogniser
from asrlab.asr.space import SearchSpace
from asrlab.core.errors import require
from asrlab.core.warnings import counted, note, some
from asrlab.corpus.model import Corpus
from asrlab.lexicon.model import LAST_UNIT, UNIT, Lexicon, Pronunciation
from asrlab.pipeline.assemble.spaces import lexicon_for
from asrlab.text.normalise import Normaliser
from asrlab.workspace.context import RunContext

Phrase = tuple[str, ...]
_AS_WRITTEN = Normaliser(keep_case=True, keep_punctuation=True)


@dataclass(frozen=True)
class Subwords:
    bare: Recogniser  # whose words are the units
    of_word: Mapping[str, Phrase]  # by each word's first pronunciation
    printed: Mapping[str, str]  # a phone without its place in the word

    def phrases(self, phrases: Sequence[Phrase]) -> list[Phrase]:
        """Return those of the phrases that can be spelt, in units."""
        lacking = sorted({word for phrase in phrases for word in phrase} - self.of_word.keys())
        kept = [phrase for phrase in phrases if all(word in self.of_word for word in phrase)]
        require(kept, f"text.general: no phrase can be spelt in units, for lack of {some(lacking)}. Check the lexicon.")
        if lacking:
            note(
                f"left out {counted(len(phrases) - len(kept), 'phrase')}, as the lexicon lacks {some(lacking)}.",
                lacking,
            )
        return [tuple(unit for word in phrase for unit in self.of_word[word]) for phrase in kept]

    def corpus(self, corpus: Corpus, references: Mapping[str, Sequence[str]]) -> Corpus:
        """Return the corpus with references in units. A word that cannot be spelt stays, as one error."""

        def spelt(words: Sequence[str]) -> str:
            return " ".join(self.printed.get(unit, unit) for word in words for unit in self.of_word.get(word, [word]))

        return replace(corpus, references={key: spelt(words) for key, words in references.items()})


def in_units(context: RunContext, bare: Recogniser, unit: str, words: Iterable[str]) -> Subwords:
    """Set up a search over phones or characters.

    `unit` is phone or character. A network's characters are its tokens; a GMM's must be entries of its lexicon.
    """
    units, words = bare.model.units, sorted(set(words))
    assert units is not None, "an engine that takes n-tuples searches units"
    if unit == "character" and units.kind != unit:
        return Subwords(bare, {word: tuple(word) for word in words}, {})
    require(units.kind == unit, f"this model takes search.unit={units.kind}.")
    lexicon, of_word, printed, sounds = lexicon_for(bare, words), {}, dict[str, str](), dict[str, str]()
    for word in (word for word in words if word in lexicon):
        subwords = units.subwords(lexicon[word][0].phones)
        of_word[word] = tuple(subword.name for subword in subwords)
        sounds.update((subword.name, subword.symbol) for subword in subwords)
        printed.update((subword.name, subword.output) for subword in subwords)
    last = {names[-1] for names in of_word.values()}
    entries = {name: (Pronunciation((LAST_UNIT if name in last else UNIT, sound)),) for name, sound in sounds.items()}
    stage = context.stage("lexicon", ["units", entries, printed], SearchSpace(Lexicon(entries, printed)).save)
    return Subwords(replace(bare, lexicon=stage, normaliser=_AS_WRITTEN), of_word, printed)
