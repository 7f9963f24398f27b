from typing import NamedTuple

from asrlab.core.warnings import listening
from asrlab.pipeline.decode.languages import choose_languages


class Segment(NamedTuple):
    id: str
    parent: str | None = None
    seconds: float = 10.0


def test_a_recording_leaves_the_majoritys_language_only_on_clear_evidence():
    probabilities = {
        Segment("talk1", "talk", 60): {"en": 0.99},
        Segment("talk2", "talk", 2): {"cy": 0.9, "en": 0.05},
        Segment("talk3", "talk", 3): {"ja": 0.99, "en": 0.001},
        Segment("accented"): {"zh": 0.7, "en": 0.2},
        Segment("spanish"): {"es": 0.99, "en": 0.001},
        Segment("silent"): {},
    }
    warnings = []
    with listening(warnings.append):
        assert list(choose_languages(probabilities).values()) == ["en", "en", "ja", "en", "es", "en"]
    assert "spanish (es)" in warnings[0].message
