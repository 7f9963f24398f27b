"""asrlab lm adapt and mix."""

from __future__ import annotations

import dataclasses
import json
import math
from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

from asrlab.cli.inspect import normaliser
from asrlab.cli.lm import (
    check_output,
    check_training,
    read_given_model,
    read_size,
    read_text,
    replacing,
    require_forward,
    say_written,
    write_model,
)
from asrlab.config.axes import single
from asrlab.config.checking import build
from asrlab.config.files import CONF, choices_in, read_yaml
from asrlab.config.overrides import applied
from asrlab.core.arrays import return_freed_memory
from asrlab.core.errors import InputError, require, require_choice
from asrlab.core.warnings import note
from asrlab.lm.adapt.grammar import read_phrases
from asrlab.lm.adapt.interpolate import Interpolate, interpolate, learn_weights, on_one_vocabulary, token_probabilities
from asrlab.lm.adapt.method import General, Material, Method
from asrlab.lm.disk.interpolate import Stream, interpolate_on_disk
from asrlab.lm.disk.shards import scratch_beside
from asrlab.lm.disk.train import train_on_disk
from asrlab.lm.estimate import training
from asrlab.lm.estimate.pruning import prune
from asrlab.lm.io import packed
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import Text, read_in_parts
from asrlab.text.vocabulary_match import Speller


class _Outcome(NamedTuple):
    fixed: Method
    dev: Text | None
    before: NgramModel
    after: NgramModel


def _method(options: Namespace) -> Method:
    files = choices_in([*options.config_dir, CONF], "method")
    require_choice("--method", options.method, files)
    values = applied(read_yaml(files[options.method]).get(options.method, {}), single(options.set), adds_any=True)
    method: Method = build(Method, values, "")
    return method


def _dev(options: Namespace, vocabulary: Sequence[str]) -> Text | None:
    return read_text(options.dev, options, vocabulary) if options.dev else None


def _name_unused(options: Namespace, order: int) -> None:
    if options.vocab_size or options.order not in (3, order):
        note(f"{options.general}: is a finished model, so --order and --vocab-size are not used.")


def _in_memory(options: Namespace, method: Method) -> _Outcome:
    is_model = training.is_model_file(options.general)
    given = read_given_model(options.general, options) if is_model else None
    vocabulary = given.likeliest_first if given else []
    split = Speller(vocabulary, normaliser(options)) if given else normaliser(options)
    grammar = read_phrases(options.adapt, split, options.encoding) if method.needs_phrases else None
    text = Text.of(grammar.sentences) if grammar else read_text(options.adapt, options, vocabulary)
    dev = _dev(options, vocabulary)
    if given:
        require_forward(options.general, given, text, options)
        _name_unused(options, given.order)
        general = General.of_model(given, text, options.smoothing)
    else:
        general = General.of_text(
            read_text(options.general, options), text, options.order, options.smoothing, options.vocab_size
        )
    adapted = Material.of(general, text, dev, grammar).run(method)
    model = prune(adapted.model, options.prune)
    write_model(dataclasses.replace(model, markers=given.markers) if given else model, options.output)
    return _Outcome(adapted.fixed, dev, general.model, model)


def _on_disk(options: Namespace, method: Method, memory: int) -> _Outcome:
    if not isinstance(method, Interpolate) or options.prune or options.output.suffix == packed.SUFFIX:
        raise InputError("--memory needs --method interpolate, no --prune, and an ARPA file as the output.")
    require(
        options.direction != "backward",
        "--memory needs a forward model. Make one with: asrlab lm pack --direction backward",
    )
    return_freed_memory()
    is_model = training.is_model_file(options.general)
    stream = Stream.of(options.general, options.encoding) if is_model else None
    vocabulary = stream.unigrams.likeliest_first if stream else []
    text, dev = read_text(options.adapt, options, vocabulary), _dev(options, vocabulary)

    def check(model: NgramModel) -> None:
        require_forward(options.general, model, text, options)

    with replacing(options.output) as new, scratch_beside(new) as folder:
        if stream is None:
            parts = read_in_parts(options.general, normaliser(options), options.encoding, options.prose)
            trained = folder / "general.arpa"
            train_on_disk(
                parts, trained, options.order, options.smoothing, memory, options.vocab_size, text.commonest()
            )
            stream = Stream.of(trained)
        done = interpolate_on_disk(stream, text, dev, method, options.smoothing, new, memory, check)
    if is_model:
        _name_unused(options, len(done.sizes))
    say_written(options.output, done.sizes)
    return _Outcome(done.fixed, dev, done.general, done.adapted)


def adapt(options: Namespace) -> None:
    check_training(options, options.general, options.adapt, options.dev)
    method, memory = _method(options), read_size(options.memory)
    outcome = _in_memory(options, method) if memory is None else _on_disk(options, method, memory)
    summary = {"method": options.method, **dataclasses.asdict(outcome.fixed)}
    if outcome.dev:
        summary["dev_perplexity_before"] = perplexity(outcome.before, outcome.dev).perplexity
        summary["dev_perplexity"] = perplexity(outcome.after, outcome.dev).perplexity
    print(json.dumps(summary) if options.json else "\n".join(f"{key}: {value}" for key, value in summary.items()))


def mix(options: Namespace) -> None:
    paths, weights = options.models, options.weights
    require(len(paths) > 1, "a mixture needs at least two models. Give another.")
    require(options.dev or weights, "give a text to tune the weights on as --dev, or give --weights.")
    require(
        not weights or (len(weights) == len(paths) and all(0 < weight < math.inf for weight in weights)),
        f"--weights: give {len(paths)} numbers above 0, one for each model.",
    )
    require(options.prune >= 0, "--prune must not be negative.")
    require(not options.dev or options.dev.exists(), f"{options.dev}: no such file. Check the path.")
    check_output(options.output, *paths, options.dev)
    given = [read_given_model(path, options) for path in paths]
    models = on_one_vocabulary(given)
    if dev := _dev(options, models[0].words):
        for path, model in zip(paths, given, strict=True):
            require_forward(path, model, dev, options)
        probabilities = token_probabilities(models, models[0].ids_of(dev.words)[dev.ids])
        weights = weights or learn_weights(probabilities)
    mixed = prune(interpolate(models, weights), options.prune)
    write_model(dataclasses.replace(mixed, markers=given[0].markers), options.output)
    shares = [round(weight / sum(weights), 5) for weight in weights]
    dev_perplexity = perplexity(mixed, dev).perplexity if dev else None
    if options.json:
        print(json.dumps({"weights": shares, "dev_perplexity": dev_perplexity}))
        return
    print("\n".join(f"{share:.5f} {path}" for share, path in zip(shares, paths, strict=True)))
    if dev_perplexity:
        print(f"perplexity {dev_perplexity:.2f} on {options.dev}")
