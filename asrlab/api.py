"""The public Python API, which docs/api.md describes. Names that are not listed here may change."""

from asrlab.acoustic.gmm.gaussians import Gaussians
from asrlab.acoustic.gmm.model import GmmHmm
from asrlab.acoustic.gmm.statistics import Statistics
from asrlab.acoustic.protocol import AcousticModel, Hmm
from asrlab.adaptation.estimators.streams import Estimate, Estimator
from asrlab.adaptation.loops import Iteration
from asrlab.adaptation.protocol import ModelEstimate, ModelEstimator, Request
from asrlab.adaptation.schemes import Scheme
from asrlab.corpus.reading import read_corpus
from asrlab.decoders.protocol import Decoder, Hypothesis
from asrlab.decoders.space import SearchSpace
from asrlab.errors import InputError, RunError
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.arpa import read_arpa, write_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import read_sentences
from asrlab.lm.training import train
from asrlab.running.runner import run_recipe
from asrlab.scoring.errors import ErrorCounts, count_errors
from asrlab.stages.models import ModelSource
from asrlab.text.normalise import Normaliser
from asrlab.tracking.results import Result
from asrlab.understanding.system import load_system

__all__ = [
    "AcousticModel",
    "Adapted",
    "Decoder",
    "ErrorCounts",
    "Estimate",
    "Estimator",
    "Gaussians",
    "GmmHmm",
    "Hmm",
    "Hypothesis",
    "InputError",
    "Iteration",
    "Material",
    "Method",
    "ModelEstimate",
    "ModelEstimator",
    "ModelSource",
    "NgramModel",
    "Normaliser",
    "Request",
    "Result",
    "RunError",
    "Scheme",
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
