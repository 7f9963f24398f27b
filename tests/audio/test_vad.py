import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrlab.audio.vad import FRAME_SECONDS, find_segments


def pieces(*stretches, longest=20):
    """From (seconds, probability of speech) pairs."""
    values = np.concatenate([np.full(round(seconds / FRAME_SECONDS), value) for seconds, value in stretches])
    return find_segments(values, len(values) * FRAME_SECONDS, longest), values


def test_a_long_pause_cuts_and_a_short_one_does_not():
    found, _ = pieces((2, 0), (3, 1), (0.3, 0), (3, 1), (2, 0), (4, 1), (3, 0), (1, 0.3), (1, 0))
    assert np.ravel(found) == pytest.approx([1.7, 8.6, 10, 14.6], abs=0.05)


def test_speech_without_a_long_pause_is_cut_at_its_clearest():
    (first, second), _ = pieces((7, 1), (0.1, 0), (6, 1), (0.4, 0), (12, 1))
    assert first[1] == second[0] == pytest.approx(13.3, abs=0.1)


@given(
    st.lists(st.tuples(st.floats(0.1, 40), st.sampled_from([0, 0.3, 1])), min_size=1, max_size=12),
    st.sampled_from([0.5, 3, 20]),
)
def test_pieces_hold_all_speech_once_and_none_is_too_long(stretches, longest):
    found, values = pieces(*stretches, longest=longest)
    assert all(0 <= start < end <= start + longest + 0.002 for start, end in found)
    assert all(one[1] <= other[0] for one, other in itertools.pairwise(found))
    covered = np.zeros(len(values), bool)
    for start, end in found:
        covered[round(start / FRAME_SECONDS) : round(end / FRAME_SECONDS)] = True
    assert covered[values == 1].all()
