"""Building HCLG.fst with Kaldi's programs, as utils/mkgraph.sh does."""

from __future__ import annotations

import shutil
from pathlib import Path

from asrlab.asr.space import SearchSpace
from asrlab.core.errors import require
from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.text import EOS
from asrlab.models.gmm.kaldi.phonetics import KaldiPhonetics
from asrlab.models.hmm import AcousticModel
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.text.normalise import fold
from asrlab.transcripts.keyed import read_symbols

LANG_FILES = ("words.txt", "L_disambig.fst", "phones/disambig.int")
_SECONDS = 4 * 3600
# Each pipeline, and the file that its output goes to.
_STEPS = (
    ("arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt lm.arpa", "G.fst"),
    (
        "fsttablecompose L_disambig.fst G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded "
        "| fstpushspecial",
        "LG.fst",
    ),
    (
        "fstcomposecontext --context-size={width} --central-position={centre} --read-disambig-syms=disambig.int "
        "--write-disambig-syms=disambig_ilabels.int ilabels LG.fst | fstarcsort --sort_type=ilabel",
        "CLG.fst",
    ),
    ("make-h-transducer --disambig-syms-out=disambig_tid.int --transition-scale=1.0 ilabels tree final.mdl", "Ha.fst"),
    (
        "fsttablecompose Ha.fst CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols disambig_tid.int "
        "| fstrmepslocal | fstminimizeencoded",
        "HCLGa.fst",
    ),
    (
        "add-self-loops --self-loop-scale={scale} --reorder=true final.mdl HCLGa.fst | fstconvert --fst_type=const",
        "HCLG.fst",
    ),
)


def lang_spellings(space: SearchSpace, words_file: Path) -> list[str]:
    """Return the LM's words as the lang folder spells them."""
    listed, words = read_symbols(words_file), space.words[EOS + 1 :]
    symbols = {fold(word): word for word in listed} | {word: word for word in listed}
    lacking = [word for word in words if word not in symbols and fold(word) not in symbols]
    require(not lacking, f"{words_file} lacks LM words such as {' '.join(lacking[:3])}. Use decoder=kaldi.")
    return [*space.words[: EOS + 1], *(symbols.get(word) or symbols[fold(word)] for word in words)]


def make_graph(programs: KaldiPrograms, model: AcousticModel, space: SearchSpace, output: Path) -> None:
    """Write HCLG.fst and words.txt for the LM of a search space."""
    assert isinstance(model.phonetics, KaldiPhonetics)
    lang = model.files["phones.txt"].parent
    files = {Path(name).name: lang / name for name in LANG_FILES} | {n: model.files[n] for n in ("tree", "final.mdl")}
    for path in files.values():
        require(path.exists(), f"{path}: is needed to build a graph. Set model.lang to a complete lang folder.")
    for name in {command.split()[0] for pipeline, _ in _STEPS for command in pipeline.split("|")}:
        programs.find(name)
    values = {"width": model.phonetics.width, "centre": model.phonetics.centre, "scale": model.self_loop_scale}
    with programs.scratch(_SECONDS, files) as folder:
        write_arpa(space.model.with_sentence_ends(), folder.path / "lm.arpa", lang_spellings(space, files["words.txt"]))
        for pipeline, name in _STEPS:
            (folder.path / name).write_bytes(folder.run(pipeline.format(**values)))
        shutil.move(folder.path / "HCLG.fst", output / "HCLG.fst")
    shutil.copyfile(files["words.txt"], output / "words.txt")
