"""Tiny random checkpoints, saved as transformers saves real ones."""

import json

import torch
import transformers
from samples import write
from tokenizers import Tokenizer, models, pre_tokenizers

LETTERS = ["|", *"abcdefghijklmnopqrstuvwxyz'", "[UNK]", "[PAD]"]
SUBWORDS = ["<unk>", "▁the", "▁c", "▁a", "▁s", "at", "a", "s", "t", "o", ",", "<pad>"]
_SMALL = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 24}
_CONVOLUTIONS = {"conv_dim": (8, 8, 8), "conv_stride": (8, 8, 5), "conv_kernel": (10, 8, 5)}
_POSITIONS = {"num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2}
TINY_WHISPER = "openai/whisper-tiny"
_WHISPER = {"layers": 2, "attention_heads": 2, "ffn_dim": 24}
KINDS = {
    "wav2vec2": {**_CONVOLUTIONS, **_POSITIONS},
    "wavlm": {**_CONVOLUTIONS, **_POSITIONS, "do_stable_layer_norm": True, "feat_extract_norm": "layer"},
    "sew": {**_CONVOLUTIONS, **_POSITIONS},
    "wav2vec2-bert": {"add_adapter": True},
}


def write_checkpoint(folder, kind="wav2vec2", subwords=False, outputs=None):
    """Its blank is the last token."""
    pieces = SUBWORDS if subwords else LETTERS
    torch.manual_seed(0)
    sizes = {"vocab_size": outputs or len(pieces), "pad_token_id": len(pieces) - 1, "initializer_range": 0.3}
    config = transformers.AutoConfig.for_model(kind, **_SMALL, **KINDS[kind], **sizes)
    transformers.AutoModelForCTC.from_config(config).save_pretrained(folder)
    is_mel = kind == "wav2vec2-bert"
    (transformers.SeamlessM4TFeatureExtractor if is_mel else transformers.Wav2Vec2FeatureExtractor)().save_pretrained(
        folder
    )
    if subwords:
        splitter = Tokenizer(models.Unigram([(piece, -1.0) for piece in pieces], unk_id=0))
        splitter.pre_tokenizer = pre_tokenizers.Metaspace()
        tokenizer = transformers.PreTrainedTokenizerFast(
            tokenizer_object=splitter, unk_token="<unk>", pad_token="<pad>"
        )
    else:
        vocabulary = write(folder / "vocab.json", json.dumps({piece: i for i, piece in enumerate(pieces)}))
        tokenizer = transformers.Wav2Vec2CTCTokenizer(str(vocabulary), unk_token="[UNK]", pad_token="[PAD]")
    tokenizer.save_pretrained(folder)
    return folder


def write_whisper(folder, mel_bands=80, multilingual=True):
    """A random Whisper with the real tokenizer. Its generation config lacks the language keys, as older ones do."""
    torch.manual_seed(0)
    sizes = {f"{part}_{name}": size for part in ("encoder", "decoder") for name, size in _WHISPER.items()}
    config = transformers.WhisperConfig(d_model=16, num_mel_bins=mel_bands, vocab_size=51865, init_std=0.2, **sizes)
    model = transformers.WhisperForConditionalGeneration(config).half().float()
    model.save_pretrained(folder)
    write(folder / "generation_config.json", json.dumps({} if multilingual else {"is_multilingual": False}))
    transformers.WhisperFeatureExtractor(feature_size=mel_bands).save_pretrained(folder)
    transformers.AutoTokenizer.from_pretrained(TINY_WHISPER).save_pretrained(folder)
    return folder
