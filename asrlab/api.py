"""The public Python API, which docs/api.md describes. Names that are not listed here may change."""

from asrlab.acoustic.model import Gaussians, GmmHmm
from asrlab.adaptation.estimator import Estimate, Estimator
from asrlab.adaptation.statistics import Statistics
from asrlab.corpus.normalise import Normaliser
from asrlab.corpus.reading import read_corpus
from asrlab.decoders.protocol import Decoder, Hypothesis, SearchSpace
from asrlab.errors import InputError, RunError
from asrlab.experiments.runner import run_recipe
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.arpa import read_arpa, write_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import read_sentences
from asrlab.lm.training import train
from asrlab.scoring.errors import ErrorCounts, count_errors
from asrlab.tracking.results import Result
from asrlab.understanding.system import load_system

__all__ = [
    "Adapted",
    "Decoder",
    "ErrorCounts",
    "Estimate",
    "Estimator",
    "Gaussians",
    "GmmHmm",
    "Hypothesis",
    "InputError",
    "Material",
    "Method",
    "NgramModel",
    "Normaliser",
    "Result",
    "RunError",
    "SearchSpace",
    "Statistics",
    "count_errors",
    "load_system",
    "perplexity",
    "read_arpa",
    "read_corpus",
    "read_sentences",
    "run_recipe",
    "train",
    "write_arpa",
]
