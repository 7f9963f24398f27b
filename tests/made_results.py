"""Result folders with chosen errors, for tests of what is concluded from them."""

import json
import uuid
from pathlib import Path

import yaml
from samples import write

import asrlab
from asrlab.results.flat_json import to_json
from asrlab.results.records import AdaptationFacts, Findings, Output, Recognition, Record, System
from asrlab.results.stored import Result
from asrlab.scoring.overlap import Repeated
from asrlab.scoring.wer import ErrorCounts

WORDS = [f"w{letter}" for letter in "abcdefghijklmnopqrst"]


def made_result(folder, errors, *, dev=None, baseline="unadapted", repeated=(), oracles=(), inputs=None, config=None):
    """`errors` has, for each system, a row for each speaker with the errors of each of their 20-word utterances."""
    folder, systems = Path(folder), []
    keys = {f"s{s}-{u}": (s, u) for s, row in enumerate(next(iter(errors.values()))) for u in range(len(row))}
    write(folder / "reference/text", "".join(f"{key} {' '.join(WORDS)}\n" for key in keys))
    write(folder / "reference/utt2spk", "".join(f"{key} s{s}\n" for key, (s, _) in keys.items()))
    for name, table in errors.items():
        words = {key: ["x"] * table[s][u] + WORDS[table[s][u] :] for key, (s, u) in keys.items()}
        write(folder / name / "text", "".join(f"{key} {' '.join(each)}\n" for key, each in words.items()))
        speakers = {f"s{s}": ErrorCounts(len(WORDS) * len(row), int(sum(row))) for s, row in enumerate(table)}
        scores = Recognition(
            ErrorCounts.sum(speakers.values()), None, 0, 0, speakers, [], dev_wer=(dev or {}).get(name)
        )
        iteration = int(name not in ("unadapted", "control", "no_lm"))
        facts = AdaptationFacts({}, oracle=True) if name in oracles else None
        systems.append(
            System(name, iteration, scores, Output(f"{name}/text", {}), adaptation=facts, cpu_seconds=1.0 + iteration)
        )
    record = Record(
        format=1,
        recipe="made",
        name=folder.name,
        id=uuid.uuid4().hex[:12],
        mlflow_run_id=None,
        findings=Findings(systems, baseline=baseline, repeated=Repeated(repeated)),
        notes=[],
        inputs=inputs or {},
        stages=[],
        versions={"asrlab": asrlab.__version__},
        started=0,
        seconds=0,
    )
    write(folder / "config.yaml", yaml.safe_dump({"recipe": "made", **(config or {})}))
    write(folder / "result.json", json.dumps(to_json(record)))
    return Result.read(folder)
