import contextlib
import itertools
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, computed, run, write

from asrlab.core.errors import InputError
from asrlab.experiments.understanding.evaluation import SpokenPair, voted_meaning
from asrlab.text.normalise import Normaliser
from asrlab.understanding.answers import answer
from asrlab.understanding.classes import build_classes, divergences, read_classes
from asrlab.understanding.merged import is_well_formed
from asrlab.understanding.nearest import NearestNeighbour
from asrlab.understanding.options import UnderstandingOptions
from asrlab.understanding.pairs import Pair, read_pairs
from asrlab.understanding.system import baseline, load_system, train_system
from asrlab.understanding.terms import flattened

CITIES = ("boston", "new york", "denver", "miami")
ROWS = [
    (f"{ask} from {a} to {b}", f"( {kind} ( from {a.replace(' ', '_')} ) ( to {b.replace(' ', '_')} ) )")
    for ask, kind in (("show flights", "flight"), ("list all flights", "flight"), ("what is the fare", "fare"))
    for a, b in itertools.permutations(CITIES, 2)
]
PAIRS = [Pair(tuple(sentence.split()), tuple(meaning.split())) for sentence, meaning in ROWS]


def write_pairs(name, rows):
    return write(Path(name), "".join(f"{sentence}\t{meaning}\n" for sentence, meaning in rows))


def test_class_members_are_put_back_also_those_that_training_never_showed():
    listed = read_classes(write(Path("classes"), f"city: {', '.join(CITIES)}, San Jose\n"), Normaliser())
    classes = build_classes(PAIRS, listed)
    assert len({classes.abstract_pair(pair) for pair in PAIRS}) == 3
    sentence, bindings = classes.abstract(["from", "san", "jose", "to", "miami"])
    assert sentence == ("from", "<city>0", "to", "<city>1")
    assert classes.restore(["<city>1", "<city>0"], bindings) == ("miami", "san_jose")


@pytest.mark.parametrize(
    "line", ["city: a b, c", "city: a b; c\n---", "city:\ta b\tc", '"city: a b","c"', "city：a b、c"]
)
def test_class_lists_as_people_type_them(line):
    assert read_classes(write(Path("classes"), line), Normaliser()) == {"a b": "city", "c": "city"}


def test_words_with_like_contexts_merge_and_a_fixed_pair_joins():
    classes = build_classes(PAIRS, {}, merges=2, phrases=4)
    assert len({classes.members[city] for city in ("boston", "denver", "miami")}) == 1
    assert "new york" in classes.phrases


def pair(sentence, meaning):
    return Pair(tuple(sentence.split()), tuple(meaning.split()))


def test_opposites_in_like_contexts_stay_apart_and_synonyms_merge():
    words = itertools.product(("list", "show"), (("before", "lt"), ("after", "gt")))
    pairs = [pair(f"{verb} all late trains {word} noon today", f"( {sign} noon )") for verb, (word, sign) in words] * 6
    system = train_system("ecgi_classes", pairs)
    assert all(system.understand(own.sentence) == own.meaning for own in pairs)
    assert system.classes.members["list"] == system.classes.members["show"]


def test_placeholders_count_by_their_place_in_the_sentence_for_the_baseline_too():
    pairs = [pair("from ci0 to ci1", "( and ( from ci0 ) ( to ci1 ) )"), pair("leave ci0", "( and ( from ci0 ) )")] * 3
    asked = pair("from ci2 to ci0", "( and ( from ci2 ) ( to ci0 ) )")
    options, plain = UnderstandingOptions(), UnderstandingOptions(renumber=False)
    for understand in (train_system("ecgi", pairs, options).understand, baseline(pairs, options)):
        assert understand(asked.sentence) == asked.meaning
        assert understand(("from", "ci1", "to")) == ("(", "and", "(", "from", "ci1", ")", ")")
    assert train_system("ecgi", pairs, plain).understand(asked.sentence) != asked.meaning
    assert flattened(asked.meaning) == ("(", "and", "( from ci2 )", "( to ci0 )", ")")


def test_hypotheses_vote_for_a_meaning_by_their_shares():
    rivals = [(("a", "x"), 0.4), (("b", "x"), 0.35), (("b", "y"), 0.25)]
    assert voted_meaning(lambda words: words[:1], SpokenPair(PAIRS[0], ("a", "x"), rivals)) == ("b",)


def test_divergence_is_symmetric_kullback_leibler():
    p, q = np.array([0.725, 0.275]), np.array([0.275, 0.725])  # the counts, smoothed by a tenth towards their mean
    assert divergences(np.array([[3.0, 1], [1, 3]]))[0, 1] == pytest.approx(((p - q) * np.log(p / q)).sum())


def test_the_baseline_copies_the_nearest_meaning():
    assert NearestNeighbour(PAIRS).understand(["the", "fare", "from", "miami", "to", "denver"]) == PAIRS[-1].meaning


@pytest.mark.parametrize(
    "content",
    [
        'a b\t( f "x" )\n',
        'id\tmeaning\tsentence\n7\t（ f "x" ）\ta b\n',
        'My pairs\nsentence;meaning\nA  b;"( f ""x"" )"\n',
        'Sentence\tMeaning\r\n"a, b"\t"( f ""x"" )"\t\r\n',
    ],
)
def test_pairs_as_people_save_them(content):
    assert read_pairs(write(Path("pairs"), content)) == [Pair(("a", "b"), ("(", "f", '"x"', ")"))]


def test_a_line_without_a_meaning_and_a_foreign_model_file_are_refused():
    with pytest.raises(InputError, match="pairs:2: expected a sentence, a tab"):
        read_pairs(write(Path("pairs"), "a\tb\nc d\n"))
    np.savez("model.npz", meta=np.array([{}], object))
    with pytest.raises(InputError, match="not a valid understanding model"):
        load_system("model.npz")


def test_a_query_can_only_read_and_values_stay_values():
    with contextlib.closing(sqlite3.connect("data.sqlite")) as database, database:
        database.executescript("CREATE TABLE t (name); INSERT INTO t VALUES ('o''hare'), ('x')")
    ask = ["SELECT", "name", "FROM", "t", "WHERE", "name", "=", '"place0"']
    assert answer(Path("data.sqlite"), ask, {"place0": "o'hare"}) == {("o'hare",)}
    assert answer(Path("data.sqlite"), ask, {"place0": "' OR 1=1 --"}) == frozenset()
    for query in ("DELETE FROM t", "ATTACH 'new' AS n", f"SELECT count(*) FROM {', '.join('t' * 40)}"):
        assert answer(Path("data.sqlite"), query.split(), {}) is None


def test_the_recipe_and_its_saved_models():
    write_pairs("train", ROWS)
    write_pairs("test", [("what is the fare from oslo to new york", "( fare ( from oslo ) ( to new_york ) )")])
    write(Path("classes"), f"city: {', '.join(CITIES)}, oslo\n")
    recipe = ["recipe=understanding", "pairs.train=train", "pairs.test=test", "pairs.classes=classes"]
    result = run("out", *recipe, "understanding.merges=0", "tracking.enabled=true")
    exact = {system["name"]: system["sentence_accuracy"] for system in result.systems}
    assert exact == {"nearest": 0, "nearest_classes": 1, "ecgi": 0, "ecgi_classes": 1, "best": 1}
    assert result.system("ecgi_classes")["states"] < result.system("ecgi")["states"]
    meanings = asrlab("understand", "out", "Show flights from Oslo to Miami.", "to to fare zebra", "").out.splitlines()
    assert meanings[0] == "( flight ( from oslo ) ( to miami ) )" and all(is_well_formed(m.split()) for m in meanings)
    write_pairs("test", ROWS[:2])
    assert computed(run("out", *recipe, "understanding.merges=0")) == {"repeats"}


def test_with_a_corpus_the_effect_of_recognition_errors_is_reported(speech, loaded):
    write_pairs("pairs", [(" ".join(said), f"( prompt {i} )") for i, said in enumerate(loaded.references)])
    recipe = ["recipe=understanding", "pairs.train=pairs", "pairs.test=pairs", "understanding.systems=[ecgi]"]
    result = run("out", *recipe, *speech.inputs, "lm.order=1", f"workspace={speech.workspace}")
    system = result.system("nearest")
    assert system["speech"]["misrecognised"] == round(10 * (1 - result.data["recognition"]["sentence_accuracy"])) > 0
    assert system["speech_accuracy"] == 1 - system["speech"]["broken"] / 10 > 0.5
