"""asrlab export."""

from __future__ import annotations

from argparse import Namespace

from asrlab.cli.review import found_runs
from asrlab.decoders.protocol import Decoder
from asrlab.errors import nearest, require
from asrlab.running.config import build
from asrlab.stages.sources import ModelSource
from asrlab.tracking.results import Result, file_name
from asrlab.workspace.hashing import digest


def _chosen(result: Result, options: Namespace) -> tuple[str, str]:
    """The system and the speaker."""
    models = result.folder / "models"
    systems = [s for s in result.final_systems() if "hypotheses" in s and (models / file_name(s["name"])).is_dir()]
    require(systems, f"{options.run}: holds no adapted acoustic model. Give the result folder of an adaptation run.")
    names = [system["name"] for system in systems]
    name = options.system or ("cv" if "cv" in names else names[0])
    require(name in names, f'--system: "{name}" has no model. {nearest(name, names)}')
    speakers = list(systems[0].get("models") or systems[0]["speakers"])
    require(options.speaker or len(speakers) == 1, f"which speaker? Add --speaker, one of: {', '.join(speakers)}.")
    speaker = options.speaker or speakers[0]
    require(speaker in speakers, f'--speaker: "{speaker}" is not in the run. {nearest(speaker, speakers)}')
    return name, speaker


def export(options: Namespace) -> None:
    with found_runs([options.run], options) as (result,):
        name, speaker = _chosen(result, options)
        source, decoder = build(ModelSource, result.config["model"], "model."), result.config["decoder"]
        base = source.load()
        unchanged = digest(base.files) == result.data["inputs"]["model"]
        require(unchanged, "the model's files have changed since that run. Restore them.")
        if decoder.get("jconf") or decoder.get("options"):  # these may set the front end
            base = build(Decoder, decoder, "decoder.").configured(base)
        model = base.restored(result.folder / "models" / file_name(name) / f"{file_name(speaker)}.npz")
    empty = not options.output.exists() or (options.output.is_dir() and not any(options.output.iterdir()))
    require(empty, f"{options.output}: exists and is not empty. Choose a new folder.")
    advice = source.export(model, options.output)
    print(f"Wrote the {name} model of {speaker} to {options.output}, in {model.family} format.")
    if advice:
        print(advice)
