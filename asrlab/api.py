"""The public Python API, which docs/api.md describes. Names that are not listed here may change."""

from asrlab.adaptation.loops import Iteration
from asrlab.adaptation.protocol import Request
from asrlab.adaptation.schemes import Scheme
from asrlab.asr.engine import Decoded, Engine, LmUse, Search
from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import Lattice
from asrlab.asr.learner import Learner, LearnerOptions, ModelEstimate
from asrlab.asr.lists.engine import SpeechRecogniser
from asrlab.asr.lists.scorer import SentenceScorer
from asrlab.asr.lists.sentences import Sentence, SentenceWord, SpeechSegment
from asrlab.asr.model import Model
from asrlab.asr.source import ModelSource
from asrlab.asr.space import SearchSpace
from asrlab.core.errors import InputError, RunError
from asrlab.corpus.reading import read_corpus
from asrlab.engines.kaldi.adapter import Decoder
from asrlab.execution.runner import run_recipe, transcribe
from asrlab.execution.saving.loading import load_recogniser
from asrlab.execution.saving.serving import MlflowModel
from asrlab.execution.studies import load_study, run_sweep
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.estimate.training import train
from asrlab.lm.io.arpa import read_arpa, write_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import read_sentences
from asrlab.models.closed_form import ModelEstimator
from asrlab.models.gmm.estimators.streams import Estimator
from asrlab.models.gmm.estimators.transforms import Estimate
from asrlab.models.gmm.gaussians import Gaussians
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.statistics import Statistics
from asrlab.models.hmm import AcousticModel
from asrlab.results.stored import Result
from asrlab.scoring.wer import ErrorCounts, count_errors
from asrlab.text.normalise import Normaliser
from asrlab.transcripts.document import Transcript
from asrlab.understanding.system import load_system
from asrlab.wfst.phonetics import Hmm

_load_pyfunc = MlflowModel  # MLflow looks for this name in the module that a logged model gives

__all__ = [
    "AcousticModel",
    "Adapted",
    "Decoded",
    "Decoder",
    "Engine",
    "ErrorCounts",
    "Estimate",
    "Estimator",
    "Gaussians",
    "GmmHmm",
    "Hmm",
    "Hypothesis",
    "InputError",
    "Iteration",
    "Lattice",
    "Learner",
    "LearnerOptions",
    "LmUse",
    "Material",
    "Method",
    "Model",
    "ModelEstimate",
    "ModelEstimator",
    "ModelSource",
    "NgramModel",
    "Normaliser",
    "Request",
    "Result",
    "RunError",
    "Scheme",
    "Search",
    "SearchSpace",
    "Sentence",
    "SentenceScorer",
    "SentenceWord",
    "SpeechRecogniser",
    "SpeechSegment",
    "Statistics",
    "Transcript",
    "Weights",
    "count_errors",
    "load_recogniser",
    "load_study",
    "load_system",
    "perplexity",
    "read_arpa",
    "read_corpus",
    "read_sentences",
    "run_recipe",
    "run_sweep",
    "train",
    "transcribe",
    "write_arpa",
]
