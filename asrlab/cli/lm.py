"""asrlab lm train, pack and ppl."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import re
import sys
import uuid
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrlab.cli.inspect import normaliser
from asrlab.core.arrays import return_freed_memory
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.lm.disk.train import train_on_disk
from asrlab.lm.estimate import training
from asrlab.lm.io import packed
from asrlab.lm.io.arpa import arpa_sizes, is_our_arpa, write_arpa
from asrlab.lm.io.excerpt import read_excerpt
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import fits_better_reversed, perplexity
from asrlab.lm.text import SPECIAL, Text, Vocabulary, read_in_parts, read_sentences, read_vocabulary
from asrlab.workspace.ledger import OwnedFolder

_LARGE_BYTES = 1 << 24  # of a larger ARPA file, perplexity keeps only what the text needs


def read_size(size: str | None) -> int | None:
    if size is None:
        return None
    parts = re.fullmatch(r"(\d+(?:\.\d+)?) *([KMGT])i?B?", size, re.IGNORECASE)
    if parts is None:
        raise InputError(f'--memory: "{size}" is not a size. Write it as 800M or 2G.')
    return int(float(parts[1]) * 1024 ** (1 + "KMGT".index(parts[2].upper())))


def read_text(path: Path, options: Namespace, vocabulary: Sequence[str] = ()) -> Text:
    return read_sentences(path, normaliser(options), options.encoding, vocabulary, options.prose)


def check_training(options: Namespace, *inputs: Path | None) -> None:
    training.check_options(
        options.order, options.smoothing, options.vocab_size, getattr(options, "cutoffs", ()), options.prune
    )
    check_output(options.output, *inputs)


def check_output(output: Path, *inputs: Path | None) -> None:
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    require(
        not output.is_dir() and folder.is_dir() and os.access(folder, os.W_OK),
        f"{output}: cannot be written. Choose another.",
    )
    require(
        all(not path or path.resolve() != output.resolve() for path in inputs),
        f"{output}: is also an input. Choose another.",
    )
    require(
        not (output.is_file() and _owner(output).taken([output.resolve().name])) or _may_be_ours(output),
        f"{output}: exists, and is not a model that asrlab wrote, or was edited. Remove it, or choose another.",
    )


def _owner(output: Path) -> OwnedFolder:
    return OwnedFolder(output.resolve().parent, "lm", lambda path: not path.stat().st_size or packed.is_packed(path))


def _may_be_ours(output: Path) -> bool:
    """Return whether a file looks like asrlab's, but has no hash to show whether it was edited, as after a move."""
    return output.is_file() and output.resolve().name not in _owner(output).listed() and is_our_arpa(output)


@contextlib.contextmanager
def replacing(output: Path) -> Iterator[Path]:
    """Yield where to write a model, which replaces `output` once it is whole. A pipe or a device is written to."""
    if output.exists() and not output.is_file():
        yield output
        return
    with _owner(output).replacing("-o", adds=True) as folder:
        yield folder / output.resolve().name
        if _may_be_ours(output):
            kept = output.resolve().with_name(f"earlier-{uuid.uuid4().hex[:4]}-{output.name}")
            note(f"{output}: may have been edited, so it is kept as {kept.name}.")
            output.resolve().rename(kept)


def say_written(path: Path, sizes: Sequence[int]) -> None:
    print(f"Wrote {path}: " + ", ".join(f"{size:,} {n}-grams" for n, size in enumerate(sizes, 1)), file=sys.stderr)


def write_model(model: NgramModel, path: Path) -> None:
    with replacing(path) as new:
        if path.suffix == packed.SUFFIX:
            model.save(new)
        else:
            write_arpa(model, new)
    say_written(path, arpa_sizes(model))


def _vocabulary(options: Namespace) -> Vocabulary | None:
    require(
        options.vocab is None or options.vocab_size is None, "--vocab and --vocab-size exclude each other. Give one."
    )
    return read_vocabulary(options.vocab, options.encoding) if options.vocab else None


def _training_text(options: Namespace, listed: Vocabulary | None) -> Text:
    return (
        read_text(options.text, options, listed.words).over(listed.words)
        if listed
        else read_text(options.text, options)
    )


def _train_on_disk(options: Namespace, listed: Vocabulary | None, memory: int) -> None:
    words, markers = listed or ((), SPECIAL)
    parts = read_in_parts(options.text, normaliser(options), options.encoding, options.prose, words)
    vocabulary = words or options.vocab_size
    with replacing(options.output) as new:
        sizes = train_on_disk(parts, new, options.order, options.smoothing, memory, vocabulary, markers=markers)
    say_written(options.output, sizes)


def read_given_model(path: Path, options: Namespace) -> NgramModel:
    return training.read_model(path, options.encoding, reverse=options.direction == "backward")


def require_forward(path: Path, model: NgramModel, text: Text, options: Namespace) -> None:
    require(
        options.direction or not fits_better_reversed(model, text),
        f"{path}: fits the text far better when that is read from the end. "
        "If it is a backward model, add --direction backward, and otherwise --direction forward.",
    )


def pack(options: Namespace) -> None:
    require(options.output.suffix == packed.SUFFIX, f"{options.output}: name it NAME{packed.SUFFIX}.")
    check_output(options.output, options.model)
    write_model(read_given_model(options.model, options), options.output)


def train(options: Namespace) -> None:
    check_training(options, options.text, options.vocab)
    settings = {
        "vocab_size": options.vocab_size,
        "cutoffs": options.cutoffs,
        "prune": options.prune,
        "memory": read_size(options.memory),
    }
    listed = _vocabulary(options)
    if options.memory:
        return_freed_memory()
    if options.memory and not (options.cutoffs or options.prune or options.output.suffix == packed.SUFFIX):
        _train_on_disk(options, listed, settings["memory"])
        return
    model = training.train(_training_text(options, listed), options.order, options.smoothing, **settings)
    write_model(dataclasses.replace(model, markers=listed.markers) if listed else model, options.output)


def _model_and_text(options: Namespace) -> tuple[NgramModel, Text]:
    texts: list[Text] = []  # it may come through a pipe, and so is read once

    def text_for(model: NgramModel) -> Text:
        if not texts:
            texts.append(read_text(options.text, options, model.likeliest_first))
        return texts[0]

    model = None
    if options.direction == "backward":
        model = read_given_model(options.model, options)
    elif packed.is_packed(options.model):
        model = packed.read_packed(options.model, verify=False)
    elif training.is_arpa_file(options.model) and options.model.stat().st_size > _LARGE_BYTES:
        model = read_excerpt(options.model, options.encoding, text_for)
    if model is None:
        return_freed_memory()
        model = training.read_model(options.model, options.encoding)
    return model, text_for(model)


def ppl(options: Namespace) -> None:
    require(options.text.exists(), f"{options.text}: no such file. Check the path.")
    model, text = _model_and_text(options)
    scores = perplexity(model, text)
    require_forward(options.model, model, text, options)
    adjusted = (
        "none, as the model has no <unk>" if scores.adjusted_perplexity is None else f"{scores.adjusted_perplexity:.2f}"
    )
    line = f"perplexity {scores.perplexity:.2f} (adjusted: {adjusted}) "
    line += f"on {scores.words:,} words, {scores.oov:,} of them unknown"
    print(json.dumps(dataclasses.asdict(scores)) if options.json else line)
