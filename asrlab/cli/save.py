"""asrlab save."""

from __future__ import annotations

import shlex
from argparse import Namespace

from asrlab.cli.review import opened_runs
from asrlab.execution.saving import save_recogniser


def save(options: Namespace) -> None:
    with opened_runs([options.run], options, learnt=True) as (result,):
        system, parameters = save_recogniser(
            result, options.output, options.system, options.speaker, options.copy_model, options.workspace
        )
    print(f"Saved the system {system.name} to {options.output}. New audio gets {parameters.whose}.")
    print(f"Use it with: asrlab transcribe AUDIO -o OUT --recogniser {shlex.quote(str(options.output))}")
