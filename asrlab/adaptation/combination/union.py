"""The union of two recognisers' N-best lists, of which only the first may write capitals, punctuation and digits."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

_FINAL_PUNCTUATION = re.compile(r"[.,?!;:]*$")


def _capitalised(word: str) -> str:
    return word[:1].upper() + word[1:]


def written_like(words: Sequence[str], written: Sequence[str], spoken: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Return normalised `words` in the style of a similar sentence that was `written`.

    `spoken` has the normalised words of each written word. Where the sentences agree, the written word stays. Other
    words take over the punctuation that ended the words which they replace, and a capital at a sentence's start.
    """
    flat = [part for parts in spoken for part in parts]
    blocks = difflib.SequenceMatcher(None, flat, list(words), autojunk=False).get_matching_blocks()
    place_of = {block.a + i: block.b + i for block in blocks for i in range(block.size)}
    result, position, done, punctuation = list[str](), 0, 0, ""

    def add_new_words(until: int) -> None:
        for word in words[done:until]:
            starts_sentence = not result or result[-1].endswith((".", "?", "!"))
            result.append(_capitalised(word) if starts_sentence or word.partition("'")[0] == "i" else word)
        if punctuation and result:
            result[-1] = _FINAL_PUNCTUATION.sub(punctuation, result[-1], count=1)

    for word, parts in zip(written, spoken, strict=True):
        places = [place_of.get(i) for i in range(position, position + len(parts))]
        position += len(parts)
        first = places[0] if places else None
        if first is not None and places == list(range(first, first + len(parts))):
            add_new_words(first)
            result.append(word if result else _capitalised(word))
            done, punctuation = first + len(parts), ""
        else:
            punctuation = _FINAL_PUNCTUATION.findall(word)[0]
    if done < len(words) and not punctuation and result:  # the new last words take over the sentence's end
        punctuation = _FINAL_PUNCTUATION.findall(result[-1])[0]
        result[-1] = result[-1].removesuffix(punctuation)
    add_new_words(len(words))
    return tuple(result)
