"""Text as one array of word ids."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array, in_threads, load_arrays, offsets_of, ranges, save_arrays, spans
from asrlab.core.errors import InputError
from asrlab.core.warnings import counted, note, some
from asrlab.text.detect_format import SAMPLE_BYTES, Format, require_format
from asrlab.text.documents import document_kind, read_document
from asrlab.text.normalise import END, START, TAG, UNKNOWN, Normaliser, with_joined_endings
from asrlab.text.prose import looks_like_prose, rejoin_broken_words, split_sentences
from asrlab.text.textfile import LARGEST_LIST, read_blocks, read_composed
from asrlab.text.vocabulary_match import Speller

SPECIAL = (UNKNOWN, START, END)
"""Every vocabulary starts with these."""
UNK, BOS, EOS = range(3)


def pack_words(words: Sequence[str]) -> Array:
    return np.frombuffer("\n".join(words).encode(), np.uint8)


def unpack_words(packed: Array) -> tuple[str, ...]:
    return tuple(packed.tobytes().decode().split("\n"))


def ids_in(vocabulary: Sequence[str], words: Iterable[str]) -> Array:
    """Return the id of each word, or `UNK`."""
    index = {word: i for i, word in enumerate(vocabulary)}
    return np.array([index.get(word, UNK) for word in words], np.int32)


@dataclass(frozen=True, eq=False)
class Text:
    words: tuple[str, ...]
    ids: Array  # (tokens,) int32; each sentence lies between BOS and EOS
    blank_lines: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # the sentence that follows each
    written: Written | None = None  # lets a model that comes later have the text in its own spelling

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]]) -> Text:
        """Build a text from sentences that are already normalised."""
        index = {word: i for i, word in enumerate(SPECIAL)}
        tokens = (word for sentence in sentences if sentence for word in (START, *sentence, END))
        ids = np.fromiter((index.setdefault(word, len(index)) for word in tokens), np.int32)
        return cls(tuple(index), ids)

    @cached_property
    def offsets(self) -> Array:
        """The (sentences + 1,) positions at which the sentences start in `ids`."""
        return np.append(np.flatnonzero(self.ids == BOS), len(self.ids))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def frequencies(self) -> Array:
        counts = np.zeros(len(self.words), np.int64)
        for part in spans(len(self.ids), 1 << 20):
            counts += np.bincount(self.ids[part], minlength=len(counts))
        return counts

    def sentences(self) -> Iterator[tuple[str, ...]]:
        for start, end in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield tuple(self.words[i] for i in self.ids[start + 1 : end - 1].tolist())

    def select(self, sentences: Array) -> Text:
        return Text(self.words, self.ids[ranges(self.offsets[sentences], np.diff(self.offsets)[sentences])])

    def over(self, vocabulary: Sequence[str]) -> Text:
        """Return the same text in another vocabulary; words outside it become `<unk>`."""
        if vocabulary == self.words:
            return self
        return replace(self, words=tuple(vocabulary), ids=ids_in(vocabulary, self.words)[self.ids], written=None)

    def backwards(self) -> Text:
        """Return the text read from its end."""
        swapped = np.where(self.ids == BOS, EOS, np.where(self.ids == EOS, BOS, self.ids))
        return Text(self.words, swapped[::-1].astype(np.int32))

    def respelt(self, split: Callable[[str], list[str]]) -> Text:
        """Return the text with each word replaced by the words that `split` makes of it."""
        parts = [[word] if word in SPECIAL else split(word) for word in self.words]
        index = {word: i for i, word in enumerate(SPECIAL)}
        flat = np.array([index.setdefault(word, len(index)) for words in parts for word in words], np.int32)
        sizes = np.array([len(words) for words in parts], np.int64)
        if (sizes == 1).all():
            return Text(tuple(index), flat[self.ids])
        return Text(tuple(index), flat[ranges(offsets_of(sizes)[self.ids], sizes[self.ids])])

    def commonest(self) -> list[str]:
        """Return the words that occur, most frequent first and then by spelling."""
        counted = zip((-self.frequencies[EOS + 1 :]).tolist(), self.words[EOS + 1 :], strict=True)
        return [word for count, word in sorted(counted) if count]

    def save(self, path: Path) -> None:
        save_arrays(path, {"words": pack_words(self.words), "ids": self.ids, "blank_lines": self.blank_lines})

    @classmethod
    def load(cls, path: Path) -> Text:
        arrays = load_arrays(path)
        return cls(unpack_words(arrays["words"]), arrays["ids"], arrays["blank_lines"])


def choose_vocabulary(text: Text, size: int | None = None, also: Iterable[str] = ()) -> tuple[str, ...]:
    """Return the three special words, the `size` commonest words of the text, and the words in `also`."""
    return tuple(dict.fromkeys([*SPECIAL, *text.commonest()[:size], *also]))


# No text holds a zero byte, so these cannot be words.
_LINE_START, _LINE_END = "\0s", "\0e"


_TAGS = re.compile(TAG.encode())


def _tokenise(block: bytes, tags: bool) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if tags and (b"[" in block or b"<" in block):  # a tag with spaces in it must stay one token
        block = _TAGS.sub(lambda tag: tag[0].replace(b" ", b"_"), block)
    start, end = _LINE_START.encode(), _LINE_END.encode()
    marked = start + b" " + block[:-1].replace(b"\n", b" %s %s " % (end, start)) + b" " + end
    # Through buffers, since pa.array and to_numpy import pandas, which takes a quarter of a second.
    bounds = pa.py_buffer(np.array([0, len(marked)], np.int32))
    lines = pa.Array.from_buffers(pa.string(), 1, [None, bounds, pa.py_buffer(marked)])
    return pc.ascii_split_whitespace(lines).flatten().dictionary_encode()


@dataclass(frozen=True, eq=False)
class Written:
    """A text's tokens as they stand in its file."""

    tokens: list[str]
    blocks: list[Array]  # indices into `tokens`, for whole lines
    normalise: Normaliser

    @classmethod
    def of(cls, blocks: Iterable[bytes], normalise: Normaliser) -> Written:
        import pyarrow as pa

        pa.set_memory_pool(pa.system_memory_pool())  # Arrow's own pool keeps what it frees
        if normalise.numbers == "spoken":
            blocks = (normalise.with_numbers(block.decode()).encode() for block in blocks)
        chunks = list(in_threads(lambda block: _tokenise(block, not normalise.keep_punctuation), blocks))
        chunks = pa.chunked_array(chunks).unify_dictionaries().chunks if chunks else []
        tokens = chunks[0].dictionary.to_pylist() if chunks else []
        return cls(tokens, [np.from_dlpack(chunk.indices) for chunk in chunks], normalise)

    def _splitter(self, vocabulary: Sequence[str] | None) -> Callable[[str], list[str]]:
        if vocabulary is None:
            return self.normalise
        speller = Speller(vocabulary, self.normalise)
        # In a text that is all capitals, they say nothing about a word.
        spoken = (token for token in self.tokens if token[0] not in "\0<[")
        if not self.normalise.keep_case and all(token == token.upper() for token in spoken):
            return lambda token: speller(token.lower())
        return speller

    def text(self, vocabulary: Sequence[str] | None = None, release: bool = False) -> Text:
        """Return the text. Each distinct token is normalised once. `release` frees each block when it is done."""
        split, fixed = self._splitter(vocabulary), {_LINE_START: [START], _LINE_END: [END]}
        expansions = [fixed.get(token) or split(token) for token in self.tokens]
        index = {word: i for i, word in enumerate(SPECIAL)}
        flat = np.array([index.setdefault(word, len(index)) for words in expansions for word in words], np.int32)
        sizes = np.array([len(words) for words in expansions], np.int64)
        starts, one_to_one = offsets_of(sizes), bool((sizes == 1).all())

        blocks = self.blocks if release else list(self.blocks)
        parts, blank_lines, sentences = [np.zeros(0, np.int32)], [np.zeros(0, np.int64)], 0
        while blocks:
            block = blocks.pop(0)
            ids = flat[block if one_to_one else ranges(starts[block], sizes[block])]
            openings = np.flatnonzero(ids == BOS)
            empty = ids[openings + 1] == EOS
            blank_lines.append(sentences + np.cumsum(~empty)[empty])
            sentences += int((~empty).sum())
            parts.append(np.delete(ids, np.r_[openings[empty], openings[empty] + 1]) if empty.any() else ids)
        return Text(tuple(index), np.concatenate(parts), np.concatenate(blank_lines), None if release else self)


def _prose_sentences(path: Path, text: str, language: str, are_paragraphs: bool = False) -> bytes:
    if not are_paragraphs:
        text, rejoined = rejoin_broken_words(text, language)
        if rejoined:
            note(f"{path}: joined {counted(rejoined, 'word')} that a line's end had broken: {some(rejoined)}.")
    return split_sentences(text, language, are_paragraphs).encode()


def _sentence_blocks(path: Path, encoding: str | None, prose: bool | None, language: str) -> Iterator[bytes]:
    if kind := document_kind(path, bool(prose)):
        return iter([_prose_sentences(path, read_document(path, kind, encoding), language, kind != "PDF")])
    blocks = read_blocks(path, encoding)
    first = list(itertools.islice(blocks, 1))
    start = b"".join(first)[:SAMPLE_BYTES].decode(errors="ignore")
    # A numbered list or a timeline starts each line with a new number, as a list of utterances starts it with an id.
    is_list = prose and not re.search(r"\A\s*\S*(?:[^\W\d]\S*\d|\d[-_]\d+[-_]\d{3})", start)
    allowed = (Format.KEYED, Format.NUMBERED) if is_list else ()
    require_format(path, start, allowed, "plain text, with one sentence on each line")
    if looks_like_prose(start) if prose is None else prose:
        return (_prose_sentences(path, block.decode(), language) for block in itertools.chain(first, blocks))
    return itertools.chain(first, blocks)


def _with_joined_endings(blocks: Iterable[bytes], vocabulary: Sequence[str]) -> Iterable[bytes]:
    """Join "it 's" as the normaliser does in a sentence, unless the vocabulary has such endings as words."""
    if "'s" in vocabulary or "'S" in vocabulary:
        return blocks
    return (
        with_joined_endings(block.decode()).encode() if b" '" in block or b" n't" in block else block
        for block in blocks
    )


def read_sentences(
    path: Path | str,
    normalise: Normaliser | None = None,
    encoding: str | None = None,
    keep: Iterable[str] | None = None,
    prose: bool | None = None,
) -> Text:
    """Read one sentence a line, or in `prose` find the sentences. By default, a text that looks like prose is prose.

    `keep` is a finished model's vocabulary, whose spelling the text then follows. Without it, the text remembers how
    it was written, for `perplexity`. An empty one saves that memory.
    """
    normalise = normalise or Normaliser()
    vocabulary = list(keep or ())
    blocks = _with_joined_endings(_sentence_blocks(Path(path), encoding, prose, normalise.language), vocabulary)
    text = Written.of(blocks, normalise).text(vocabulary or None, release=keep is not None)
    if not len(text.ids):
        raise InputError(f"{path}: holds no words. Put one sentence on each line.")
    return text


def read_in_parts(
    path: Path, normalise: Normaliser, encoding: str | None, prose: bool | None, keep: Sequence[str] = ()
) -> Iterator[Text]:
    """Read as `read_sentences` does, a few megabytes at a time. Each part has a vocabulary of its own."""
    has_words = False
    for block in _with_joined_endings(_sentence_blocks(path, encoding, prose, normalise.language), keep):
        part = Written.of([block], normalise).text(keep or None, release=True)
        has_words |= bool(len(part.ids))
        yield part
    if not has_words:
        raise InputError(f"{path}: holds no words. Put one sentence on each line.")


def markers_among(words: Sequence[str]) -> tuple[str, ...]:
    """Return how these words spell the three special ones, as in `<UNK>`."""
    spellings = {word.lower(): word for word in words if word[:1] == "<"}
    return tuple(marker if marker in words else spellings.get(marker, marker) for marker in SPECIAL)


class Vocabulary(NamedTuple):
    words: tuple[str, ...]  # starting with the special ones
    markers: tuple[str, ...]  # as `NgramModel` has them


def read_vocabulary(path: Path, encoding: str | None = None) -> Vocabulary:
    """Read a list of words, as they are spelt. Of a symbol table or a list of counts, the first column counts."""
    text = read_composed(path, encoding, LARGEST_LIST)
    words = text.split()
    if require_format(path, text[:SAMPLE_BYTES], [Format.NUMBERED], "a list of words") is Format.NUMBERED:
        words = [line.split()[0] for line in text.split("\n") if line.strip()]
    markers = markers_among(words)
    listed = [word for word in words if word.lower() not in (*SPECIAL, "<eps>") and not re.fullmatch(r"#\d+", word)]
    if not listed:
        raise InputError(f"{path}: holds no words. Put one on each line.")
    if "<eps>" in words and markers[UNK] not in words:  # a symbol table must have every word of its LM
        markers = ("", *markers[1:])
    return Vocabulary(tuple(dict.fromkeys([*SPECIAL, *listed])), markers)
