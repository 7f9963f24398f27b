"""A corpus for the kind of model in templates.py."""

from pathlib import Path

import numpy as np
import soundfile
from samples import write
from templates import FRAME, RATE

# A speaker who is 3 above the model, and whose "b" is further above still, so that it sounds like "c" at first.
MODEL, SPOKEN = (5, 20, 30, 40), {"": 8, "a": 23, "b": 36, "c": 43}


def write_sung_corpus(module="templates"):
    """Write speech made of tones, and the config of this module's classes. Return the recipe's options."""
    dice, rows = np.random.default_rng(0), ["audio,text"]
    for i in range(6):
        words = dice.permutation(["a", "b", "c"]).tolist()
        pitches = np.repeat([SPOKEN[sound] for word in words for sound in ("", word)], 10 * FRAME)
        soundfile.write(f"{i}.wav", 0.5 * np.sin(2 * np.pi * pitches * np.arange(len(pitches)) / FRAME), RATE)
        rows.append(f"{i}.wav,{' '.join(words)}")
    write(Path("list.csv"), "\n".join(rows))
    write(Path("pitches"), " ".join(map(str, MODEL)))
    write(Path("lexicon"), "a lo\nb mid\nc hi\n")
    write(Path("text"), "a b c\nc b a\nb a c\n")
    write(Path("mine/model/templates.yaml"), f"_target_: {module}.Source\npath: pitches\nlexicon: lexicon\n")
    write(Path("mine/estimator/shift.yaml"), f"_target_: {module}.MeanShift\n")
    write(Path("mine/scheme/longest.yaml"), f"longest:\n  _target_: {module}.Longest\n  count: 1\n")
    options = ["recipe=speaker_adaptation", "--config-dir", "mine", "model=templates", "corpus.path=list.csv"]
    return [*options, "text.general=text", "lm.order=1", "adapt.folds=3", "adapt.models=2", "adapt.iterations=2"]
