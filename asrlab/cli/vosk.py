"""asrlab lm vosk."""

from __future__ import annotations

from argparse import Namespace

from asrlab.core.errors import require
from asrlab.core.files import write_text
from asrlab.core.warnings import note, some
from asrlab.lm.estimate.training import read_model
from asrlab.models.nnet3.vosk import write_vosk

_LACKING_FILE = "missing_words.txt"


def replace_lm(options: Namespace) -> None:
    output = options.output
    is_free = not output.exists() or (output.is_dir() and not any(output.iterdir()))
    require(is_free, f"{output}: exists and is not empty. Choose a new folder.")
    is_apart = not output.resolve().is_relative_to(options.model.resolve())
    require(is_apart, f"{output}: lies inside the model. Choose a folder outside it.")
    if lacking := write_vosk(options.model, read_model(options.lm), output):
        write_text(output / _LACKING_FILE, "".join(f"{word}\n" for word in lacking))
        note(f"the model lacks {len(lacking):,} of the LM's words: {some(lacking)}. See {output / _LACKING_FILE}.")
    print(f"Wrote {output}. Open it with vosk.Model.")
