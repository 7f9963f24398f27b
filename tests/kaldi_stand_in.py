"""Stands in for each of Kaldi's programs, by the name that it is called under. `install` sets it up.

The graph tools only pass their input on. The decoder searches with the wheels, and prints and exits as Kaldi's does.
"""

import dataclasses
import json
import os
import shutil
import sys
from pathlib import Path

PROGRAMS = (
    *("arpa2fst", "fsttablecompose", "fstdeterminizestar", "fstminimizeencoded", "fstpushspecial"),
    *("fstcomposecontext", "fstarcsort", "make-h-transducer", "fstrmsymbols", "fstrmepslocal", "add-self-loops"),
    *("fstconvert", "gmm-latgen-faster"),
)
_WRITTEN = ("G.fst", "ilabels", "disambig_ilabels.int", "disambig_tid.int")


def install(root, system):
    """Programs in root/bin for an experiment folder. Their graph is always the one in its graph folder."""
    (root / "bin").mkdir(parents=True)
    for name in PROGRAMS:
        (root / "bin" / name).write_text(
            f"#!{sys.executable} -I{'S' * (name != 'gmm-latgen-faster')}\nimport runpy, sys\n"
            f"sys.path.insert(0, {str(Path(__file__).parent.parent)!r})\n"
            f"runpy.run_path({__file__!r})['main']({str(root)!r}, {str(system)!r})\n"
        )
        (root / "bin" / name).chmod(0o755)
    return root


def calls(root):
    return [json.loads(line) for line in (root / "calls").read_text().splitlines()]


def _decode(root, system, flags, files):
    import kaldi_native_io
    import numpy as np

    from asrlab.models.gmm.kaldi import files as kaldi
    from asrlab.models.gmm.likelihood import DenseScorer
    from asrlab.wfst.fst import read_fst
    from asrlab.wfst.search import best_path

    model, stream = kaldi.read_kaldi(system), kaldi.KaldiStream(Path(files[0]))
    kaldi.read_transitions(stream)
    mixtures, gaussians = kaldi._read_gmms(stream)
    model = dataclasses.replace(model, mixtures=(mixtures,), gaussians=(gaussians,))
    scorer, graph = DenseScorer(model, model.phonetics.transition_ids.states[1:]), read_fst(Path(files[1])).to_native()
    fault, done = (root / "fault").read_text() if (root / "fault").exists() else "", 0
    with open(files[4].partition(":")[2], "w") as words, open(files[5].partition(":")[2], "w") as alignments:
        for key, features in kaldi_native_io.SequentialFloatMatrixReader(files[2]):
            if fault == "fatal":
                sys.stderr.write("ERROR (gmm-latgen-faster[5.5]:Value():x.h:1) Failed to load\nkaldi::KaldiFatalError")
                sys.exit(255)
            if fault == "assertion":
                sys.stderr.write(
                    "ASSERTION_FAILED (gmm-latgen-faster[5.5]) Assertion failed: (pdf)\n\nmain(_start+0x2e)"
                )
                os.abort()
            if fault == "skip" and len(features) < 3:
                print(f"WARNING (gmm-latgen-faster[5.5]) Not producing output for utterance {key}", file=sys.stderr)
                continue
            scores = scorer(np.array(features), float(flags["--acoustic-scale"]))
            labels, found, _ = best_path(graph, scores, float(flags["--beam"]), int(flags["--max-active"]), True)
            print(key, *found, "", file=words)
            print(key, *labels + 1, "", file=alignments)
            done += 1
    sys.exit(not done)


def main(root, system):
    root, name, arguments = Path(root), Path(sys.argv[0]).name, sys.argv[1:]
    with (root / "calls").open("a") as file:
        print(json.dumps([name, *arguments]), file=file)
    print(name, *arguments, file=sys.stderr)
    flags = dict(argument.split("=") for argument in arguments if argument.startswith("--"))
    files = [argument for argument in arguments if not argument.startswith("--")]
    if name == "gmm-latgen-faster":
        _decode(root, system, flags, files)
    for file in [*files, *(value for key, value in flags.items() if key.endswith(("-syms", "-out", "-table")))]:
        if file in _WRITTEN:
            Path(file).touch()
        elif not os.path.exists(file):
            sys.exit(f"ERROR ({name}[5.5]:Input():kaldi-io.cc:1) Error opening input stream {file}")
    if name in ("fstdeterminizestar", "fstminimizeencoded", "fstconvert") and not sys.stdin.buffer.read():
        sys.exit("ERROR: FstHeader::Read: Bad FST header: standard input")
    with open(Path(system, "graph/HCLG.fst"), "rb") as graph:
        shutil.copyfileobj(graph, sys.stdout.buffer)
