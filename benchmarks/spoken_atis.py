"""Makes ATIS speakable: real names in place of the placeholders, and whole words in place of the stems.

It writes train.tsv, test.tsv, train.txt and classes.txt. The names are drawn at random, and a stem's word is a guess.
"""

import argparse
import random
import re
from pathlib import Path

from asrlab.lm.estimate.training import read_model
from asrlab.models.gmm.sphinx.files import bundled

CITIES = (
    "atlanta, baltimore, boston, charlotte, chicago, cleveland, dallas, denver, detroit, houston, las vegas, memphis, "
    "los angeles, miami, milwaukee, nashville, oakland, orlando, philadelphia, phoenix, pittsburgh, san diego, "
    "san francisco, seattle, tampa, toronto"
)
CLASSES = {
    "ci": CITIES,
    "da": "monday, tuesday, wednesday, thursday, friday, saturday, sunday",
    "al": "alaska, american, continental, delta, eastern, northwest, southwest, united",
    "ap": "dulles, kennedy, laguardia, logan, love field, midway, o'hare",
    "mn": "january, february, march, april, june, july, august, september, october, november, december",
    "dn": "third, fourth, fifth, sixth, seventh, eighth, ninth, tenth, twelfth, fifteenth, twentieth",
    "ti": "noon, midnight, six thirty, seven fifteen, eight twenty, nine forty, eleven thirty, four fifty",
    "fn": "two seventy, three twelve, five sixty, eight eleven",
    "fb": "alpha, bravo, quebec yankee, whiskey",
    "do": "two hundred dollars, five hundred dollars, nine hundred dollars",
    "ac": "airbus, concorde, fokker, jumbo",
    "rc": "apex, saver",
    "yr": "nineteen ninety, nineteen ninety three",
    "st": "oregon, vermont",
}
MEMBERS = {name: members.split(", ") for name, members in CLASSES.items()}


def whole_word(stem: str, likeliest: list[str]) -> str:
    """The commonest word that the stem could come from."""
    endings = ("", "e", "s", "es", "ing", "ed", "able", "ive", "ure", "ation", "ion", "ity", "al", "y", "ly", "er")
    candidates = {stem + ending for ending in endings} | {re.sub("i$", "y", stem)}
    early = likeliest[:3000]
    return stem if stem in early else next((word for word in likeliest if word in candidates), stem)


def spoken(line: str, words: dict[str, str], draw: random.Random) -> str:
    sentence, meaning = (side.split() for side in line.split("\t"))
    orders = {name: draw.sample(members, len(members)) for name, members in MEMBERS.items()}
    names = {f"{name}{i}": member for name, own in orders.items() for i, member in enumerate(own[:10])}
    said = " ".join(names.get(word) or words[word] for word in sentence)
    return said + "\t" + " ".join(names.get(token, token).replace(" ", "_") for token in meaning)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("folder", type=Path, help="a new one")
    options = parser.parse_args()
    files = {name: getattr(options, name).read_text().splitlines() for name in ("train", "test")}
    likeliest, draw = read_model(bundled("en-us.lm.bin")).likeliest_first, random.Random(0)
    stems = {word for lines in files.values() for line in lines for word in line.split("\t")[0].split()}
    words = {stem: whole_word(stem, likeliest) for stem in stems}
    options.folder.mkdir(parents=True)
    rows = {name: [spoken(line, words, draw) for line in lines] for name, lines in files.items()}
    for name, own in rows.items():
        (options.folder / f"{name}.tsv").write_text("".join(f"{row}\n" for row in own))
    (options.folder / "train.txt").write_text("".join(row.split("\t")[0] + "\n" for row in rows["train"]))
    (options.folder / "classes.txt").write_text("".join(f"{name}: {own}\n" for name, own in CLASSES.items()))


if __name__ == "__main__":
    main()
