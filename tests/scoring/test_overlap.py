from samples import sentences

from asrlab.lm.text import Text
from asrlab.scoring.overlap import NEW, edits_to_nearest, quoted_passages
from asrlab.scoring.wer import count_errors


def test_edits_equal_those_of_comparing_every_pair():
    seen, tested = [*sentences(40), ("other", "words", "the", "key")], [*sentences(40, 1), ("unseen",), ()]

    def literal(words):
        edits = [(count_errors({0: own}, {0: words}).errors, max(len(own), len(words))) for own in seen]
        return min([NEW, *(count for count, length in edits if count < length)])

    wanted = list(map(literal, tested))
    assert edits_to_nearest(tested, Text.of(seen)) == wanted and set(wanted) == {0, 1, 2, NEW}


def test_sentences_are_found_inside_a_whole_recordings_reference():
    seen = Text.of([line.split() for line in ("please enter your key now", "goodbye", "it is not here")])
    references = ["please enter your key now goodbye", "well it is not here goodbye", "so please enter your key now"]
    assert quoted_passages([line.split() for line in references], seen) == [[(0, 6)], [], [(1, 6)]]
