"""A recogniser is built from plain values, with no config and no corpus."""

from pathlib import Path

from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.models.gmm.sources import SphinxModel
from asrlab.pipeline.assemble.builder import RecogniserBuilder
from asrlab.pipeline.assemble.graph import with_graph
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.pipeline.lm.inputs import LanguageInputs
from asrlab.pipeline.options import LmOptions, Texts
from asrlab.scoring.wer import count_errors
from asrlab.workspace.cache import Workspace
from asrlab.workspace.context import open_context


def test_it_decodes_and_its_hash_follows_its_options(speech, loaded):
    with open_context(Workspace(Path("workspace")), jobs=1) as context:
        language = LanguageInputs(context, Texts(general=str(speech.text)), LmOptions(order=2))
        source = SphinxModel(lexicon=str(speech.lexicon))

        def built(engine):
            builder = RecogniserBuilder(source, engine.configured(source.load()), engine, language)
            return with_graph(context, builder.recogniser())

        first, again, wider = (built(KaldiDecoder(beam=beam)) for beam in (13, 13, 14))
    assert first.content_hash == again.content_hash != wider.content_hash
    hypotheses = LoadedRecogniser(first).decode(first.model.parameters, loaded.features[:4])
    words = {i: hypothesis.words for i, hypothesis in enumerate(hypotheses)}
    assert count_errors(dict(enumerate(loaded.references[:4])), words).wer < 0.3
