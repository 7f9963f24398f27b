"""The phrase methods on all test questions, which are synthesised. Each LM is searched whole, by decoder=native."""

import argparse
import gzip
from pathlib import Path

from measure import print_header, print_row

from asrlab import api
from asrlab.results.wording import p_value

_GRAMMAR = Path(__file__).with_name("questions.grammar.txt")
_HELD_OUT_LINES, _SPOKEN_SENTENCES, _LENGTHS = 2000, 100, range(6, 15)


def write_texts(data: Path, folder: Path) -> None:
    """As in the paper, the general text holds some questions. Its last lines are the general test text."""
    general = gzip.decompress((data / "text/general.txt.gz").read_bytes()).decode().splitlines()
    questions, other = (data / "text/questions.dev.txt").read_text().splitlines(), general[-_HELD_OUT_LINES:]
    texts = {
        "general.txt": general[:-_HELD_OUT_LINES] + questions[::2],
        "dev.txt": questions[1::2],
        "other.txt": other,
        "spoken.txt": [line for line in other if len(line.split()) in _LENGTHS][:_SPOKEN_SENTENCES],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in texts.items():
        (folder / name).write_text("\n".join(lines) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder of docs/results.md")
    parser.add_argument("--keep", type=Path, default=Path("workspace"), metavar="DIR", help="the workspace")
    options = parser.parse_args()
    folder, questions = options.keep / "phrases", options.data / "text/questions.test.txt"
    write_texts(options.data, folder)
    common = [f"text.{role}={folder}/{role}.txt" for role in ("general", "dev", "other")]
    common += [f"text.phrases={_GRAMMAR}", f"text.test={questions}", "lm.vocab_size=60000", "decoder=native"]
    common += ["corpus=synthesised", "corpus.voices=[en_US-ljspeech-medium,en_US-john-medium]"]
    common += [f"workspace={options.keep}", "tracking.enabled=false"]
    asked, general = (
        api.run_recipe("phrase_adaptation", *common, f"corpus.path={path}", f"out={folder / path.stem}")
        for path in (questions, folder / "spoken.txt")
    )
    print_header(
        "System",
        "Perplexity, questions",
        "Perplexity, general text",
        "WER, synthesised questions",
        "Gain, %",
        "p",
        "WER, synthesised general sentences",
    )
    for system in asked.systems:
        gain, p = "", ""
        for comparison in system["comparisons"][:1]:
            gain, p = f"{100 * comparison['relative_gain']:.1f}", p_value(comparison["p_bootstrap"])
        perplexities = (f"{system[name]:.1f}" for name in ("perplexity", "other_perplexity"))
        harmed = general.system(system["name"])["wer"]
        print_row(f"`{system['name']}`", *perplexities, f"{100 * system['wer']:.1f}", gain, p, f"{100 * harmed:.1f}")


if __name__ == "__main__":
    main()
