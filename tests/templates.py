"""A kind of acoustic model, its estimator and a scheme that live outside the package, and use only `asrlab.api`.

Each phone is one pitch. The features are a frame's pitch, and a speaker's shift of it is all there is to adapt.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asrlab import api

PHONES = ("sil", "lo", "mid", "hi")
RATE, FRAME = 8000, 160


@dataclass(frozen=True)
class Pitch:
    sample_rate: int = RATE
    frame_seconds: float = FRAME / RATE

    def cepstra(self, samples):
        frames = samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME)
        return np.abs(np.fft.rfft(frames)).argmax(axis=1)[:, None].astype(np.float32)

    def features(self, cepstra):
        return list(cepstra)


class OneStateEach:
    phones, silences = PHONES, ("sil",) * 3

    def mark(self, phones):
        return tuple(phones)

    def hmm(self, left, phone, right):
        return api.Hmm((PHONES.index(phone),), ((0, 1, 0), (0, 0.9, 0.1), (0, 0, 0)))


@dataclass(frozen=True, eq=False)
class Templates(api.AcousticModel):
    files: dict
    pitches: np.ndarray
    shift: float = 0.0

    family, front_end, phonetics, state_phones = "templates", Pitch(), OneStateEach(), np.arange(len(PHONES)) - 1

    @property
    def parameters(self):
        return self.shift

    def with_parameters(self, parameters):
        return replace(self, shift=parameters)

    def save(self, path):
        np.savez(path, format=1, shift=self.shift)

    def restored(self, path):
        return self.with_parameters(float(np.load(path)["shift"]))

    def scorer(self, states):
        return lambda features, scale: (-scale * (features - self.shift - self.pitches[states]) ** 2).astype(np.float32)

    def statistics(self, aligned, wanted):
        sums = np.zeros(2)
        for features, states, weights in aligned:
            sums += weights.sum(), weights @ (features[:, 0] - self.pitches[states])
        return sums


@dataclass(frozen=True)
class Source(api.ModelSource):
    def load(self):
        return Templates({"pitches": Path(self.path)}, np.loadtxt(self.path))


@dataclass(frozen=True)
class MeanShift(api.ModelEstimator):
    def solver(self, model):
        return lambda sums: api.ModelEstimate(model.with_parameters(float(sums[1] / max(sums[0], 1))))


@dataclass(frozen=True)
class Longest(api.Scheme):
    """Learns from a speaker's longest utterances alone."""

    count: int = 1

    def iterate(self, speech, first, adapter):
        chosen = {key: speech[key] for key in sorted(speech, key=lambda key: -len(speech[key]))[: self.count]}
        adapter.notes.add(f"learned from {len(chosen)}")
        model = adapter.estimate(adapter.statistics(adapter.base, chosen, first))
        yield api.Iteration(adapter.decode([api.Request(model, speech)])[0], lambda: model)
