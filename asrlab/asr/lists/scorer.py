"""A further model that scores the N best sentences of any recogniser: the base of the classes behind conf/rescore."""

from collections.abc import Sequence
from dataclasses import dataclass

from asrlab.core.arrays import Array
from asrlab.core.errors import require


@dataclass(frozen=True)
class SentenceScorer:
    """This class itself scores nothing. Its fields are its options, and `logprobs` runs in a worker."""

    nbest: int = 10
    weight: float = 2.0  # of its scores, once they are spread as widely as the recogniser's
    context: int = 25  # so many of the words that the speaker said before
    language: str | None = None  # the only one that it judges

    def __post_init__(self) -> None:
        require(2 <= self.nbest <= 1000, "rescore.nbest must lie from 2 to 1,000.")
        require(0 <= self.context <= 200, "rescore.context must lie from 0 to 200.")
        require(self.weight > 0, "rescore.weight must be above 0.")

    @property
    def list_size(self) -> int:
        """How many sentences a hypothesis must list for it."""
        return 0 if type(self) is SentenceScorer else self.nbest

    def version(self) -> str:
        """Return all that the scores depend on. Raises `InputError`, with the remedy, if there can be none."""
        return ""

    def logprobs(self, lists: Sequence[Sequence[str]], contexts: Sequence[str]) -> list[Array]:
        """Return the natural log probability of each sentence of each list, after that list's context."""
        raise NotImplementedError
