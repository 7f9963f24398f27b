"""Whisper's tokens: the prompt, the tokens that are never written, and the text of the others."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.core.errors import InputError, parsing, require
from asrlab.models.hub import Checkpoint
from asrlab.text.scripts import has_unspaced

_CLAUSE_END = tuple(mark.encode() for mark in "。、，！？；」』")  # these end a word in scripts without spaces


def _byte_of_character() -> dict[str, int]:
    """Return the byte that each character of a token stands for.

    Byte-level BPE shows printable bytes as themselves, and the others as the characters from U+0100 on.
    """
    printable = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
    others = [byte for byte in range(256) if byte not in printable]
    return {chr(byte): byte for byte in printable} | {chr(256 + i): byte for i, byte in enumerate(others)}


def _tokenizer(checkpoint: Checkpoint) -> Any:
    path = Path(checkpoint.folder, "tokenizer.json")
    if not path.exists():
        return checkpoint.tokenizer().backend_tokenizer
    from tokenizers import Tokenizer  # importing transformers would take seconds

    try:
        return Tokenizer.from_file(str(path))
    except Exception as error:  # the library has no error class
        raise InputError(f"{path}: cannot be loaded ({error}). Check the checkpoint.") from error


class WhisperTokens:
    """The ids come from the tokenizer, since older generation configs lack them."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._tokenizer, config = _tokenizer(checkpoint), checkpoint.config()
        path = Path(checkpoint.folder, "generation_config.json")
        with parsing(path, "generation config"):
            settings = {**config, **(json.loads(path.read_bytes()) if path.exists() else {})}
        ids = {token.content: i for i, token in self._tokenizer.get_added_tokens_decoder().items()}
        for name in ("<|endoftext|>", "<|startoftranscript|>", "<|notimestamps|>", "<|translate|>", "<|transcribe|>"):
            require(name in ids, f"{checkpoint.folder}: its tokenizer lacks {name}. Give it Whisper's own tokenizer.")
        self.end, self.start = ids["<|endoftext|>"], ids["<|startoftranscript|>"]
        self._task, self._no_timestamps = ids["<|transcribe|>"], ids["<|notimestamps|>"]
        # The language tokens lie between these two. An English-only model has one token fewer before them.
        self.languages = {name[2:-2]: i for name, i in ids.items() if self.start < i < ids["<|translate|>"]}
        if not settings.get("is_multilingual", config["vocab_size"] >= 51865):
            self.languages = {}
        self.no_speech = self._no_timestamps - 1
        self.stated_language = self._stated_language(settings)  # the one that a fine-tuned checkpoint is made for
        self.suppressed = [i for i in settings.get("suppress_tokens") or () if i < self.end]
        self.suppressed_at_start = [*self.encode(" "), self.end]
        depth, heads = config["decoder_layers"], config["decoder_attention_heads"]
        upper_half = [(layer, head) for layer in range(depth // 2, depth) for head in range(heads)]
        listed = [(layer, head) for layer, head in settings.get("alignment_heads") or () if layer < depth]
        self.alignment_heads = listed or upper_half  # the cross-attention heads that follow the speech
        self._bytes_of_character = _byte_of_character()
        self.bytes_of = functools.cache(self._bytes_of)

    def _stated_language(self, settings: Mapping[str, Any]) -> str | None:
        """Return the language that the generation config gives as a name, a code or a token.

        OpenAI's own checkpoints force the English token, but are meant for any language, so that one says nothing.
        """
        if not (self.languages and (stated := settings.get("language"))):
            forced = {token for _, token in settings.get("forced_decoder_ids") or ()}
            return next((code for code, token in self.languages.items() if token in forced and code != "en"), None)
        code = str(stated).lower().strip("<|>")
        if code not in self.languages:
            from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

            code = TO_LANGUAGE_CODE.get(code, code)
        return code

    def prompt(self, language_token: int) -> list[int]:
        if not self.languages:
            return [self.start, self._no_timestamps]
        return [self.start, language_token, self._task, self._no_timestamps]

    def encode(self, text: str) -> list[int]:
        """Return the tokens of a text. What looks like a special token in it stays text."""
        return list(self._tokenizer.encode(text.replace("<|", "< |"), add_special_tokens=False).ids)

    def _bytes_of(self, token: int) -> bytes:
        if token >= self.end:
            return b""
        return bytes(self._bytes_of_character[character] for character in self._tokenizer.id_to_token(token))

    def words(self, tokens: Sequence[int]) -> list[tuple[str, range]]:
        """Return each written word, with its punctuation, and the positions of its tokens."""
        words, text, first = [], b"", 0
        for position, token in enumerate([*tokens, self.end]):
            token_bytes = self.bytes_of(token)
            is_after_clause = text.endswith(_CLAUSE_END) and not token_bytes.startswith(_CLAUSE_END)
            if not token_bytes or token_bytes[:1].isspace() or is_after_clause:
                if word := "".join(text.decode(errors="ignore").split()):
                    words.append((word, range(first, position)))
                text, first = b"", position
            text += token_bytes
        return words

    def of_sentence(self, words: Sequence[str]) -> list[int]:
        """Return the tokens that Whisper would write for these words, with its end token.

        Normalised words get a capital and a full stop. Words that have case or punctuation stay as they are.
        """
        text = "".join(word if word.encode().endswith(_CLAUSE_END) else f"{word} " for word in words).rstrip()
        if text.isupper():
            text = text.lower()
        if has_unspaced(text[:1]):
            return [*self.encode(text), self.end]
        if text.islower() and not re.search(r"[.,?!]", text):
            text = re.sub(r"\bi\b", "I", f"{text[0].upper()}{text[1:]}.")
        return [*(self.encode(f" {text}") if text else ()), self.end]


load_tokens = functools.lru_cache(maxsize=2)(WhisperTokens)
