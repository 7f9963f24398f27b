"""Guessed pronunciations: their errors on words held out of CMUdict, and what they recognise in real speech."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import run_recipe
from rapidfuzz.distance import Levenshtein

from asrlab import api
from asrlab.lexicon.files import read_lexicon
from asrlab.lexicon.g2p import G2pModel
from asrlab.lexicon.model import Lexicon
from asrlab.models.gmm.sources import SphinxModel


def held_out(lexicon: Lexicon, seed: int) -> None:
    """Against the nearest of a word's pronunciations."""
    words = set(np.random.default_rng(seed).permutation(sorted(lexicon.entries))[:2000].tolist())
    began = time.process_time()
    model = G2pModel.train((word, way.phones) for word in lexicon.entries if word not in words for way in lexicon[word])
    trained = time.process_time()
    guesses = model.pronounce(words)
    nearest = [
        min((Levenshtein.distance(guesses.get(word, [()])[0], way.phones), len(way.phones)) for way in lexicon[word])
        for word in words
    ]
    errors, phones = np.array(nearest).T
    print(f"phone errors {errors.sum() / phones.sum():.1%}, words wrong {(errors > 0).mean():.1%}")
    print(f"{trained - began:.0f} s to learn, {time.process_time() - trained:.1f} s to pronounce")


def in_speech(lexicon: Lexicon, path: Path, text: Path, folder: Path) -> None:
    new = {word for word in api.read_sentences(text).commonest() if word not in lexicon}
    result, _ = run_recipe(folder / "workspace", f"corpus.path={path}", f"text.adapt={text}", "adapt.iterations=0")
    aligned = result.scoring.align_all(*map(result.transcripts, ("reference/text", "unadapted.0/text")))
    pairs = [pair for alignment in aligned.values() for pair in alignment]
    spoken = [(said, heard) for said, heard in pairs if said in new]
    right = [said for said, heard in spoken if said == heard]
    false = sum(heard in new and said != heard for said, heard in pairs)
    print(f"{len(right)} of {len(spoken)} uses of new words are recognised, and {false} are found wrongly")
    print(f"recognised: {' '.join(map(str, dict.fromkeys(right)))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speech", nargs=2, type=Path, metavar=("CORPUS", "TEXT"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    source = SphinxModel()
    model = source.load()
    lexicon = read_lexicon(source.lexicon_file(model), model.phonetics.phones)
    held_out(lexicon, options.seed)
    if options.speech:
        with tempfile.TemporaryDirectory() as name:
            in_speech(lexicon, options.speech[0], options.speech[1], Path(name))


if __name__ == "__main__":
    main()
