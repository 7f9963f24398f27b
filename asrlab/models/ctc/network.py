"""Running a CTC network on one utterance, with affine transforms before some of its layers.

Utterances run alone: many of these models take no attention mask, so padding would change their output.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from asrlab.core.arrays import Array
from asrlab.models.ctc.integers import IntegerLayers
from asrlab.models.ctc.tokens import Tokens
from asrlab.models.hub import Checkpoint

# In these, all that comes before the first layer can be computed once and skipped afterwards.
_CONVOLUTIONAL = ("wav2vec2", "hubert", "wavlm", "data2vec-audio", "unispeech", "unispeech-sat")
# Plain attention is the faster up to here, and then needs far more memory.
_PLAIN_ATTENTION_FRAMES = 600
_HALF_LIMIT = 65000.0


def _attention_layers(model: Any) -> Any:
    def attends(layers: Any) -> bool:
        return len(layers) > 0 and any("att" in name for name, _ in layers[0].named_children())

    stacks = [module for module in model.modules() if isinstance(module, torch.nn.ModuleList) and attends(module)]
    return max(stacks, key=len, default=torch.nn.ModuleList())


class _ReachedError(Exception):
    """Ends a pass at the first layer."""


class CtcNetwork:
    """Not for several threads at once."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.model, self._extractor = checkpoint.network("AutoModelForCTC"), checkpoint.extractor()
        self.layers = _attention_layers(self.model)
        self._has_integers = checkpoint.precision == "int8"
        self.exact = IntegerLayers(self.layers).exact if self._has_integers else contextlib.nullcontext
        config, self._is_exact = self.model.config, checkpoint.precision == "float32"
        self._skips = config.model_type in _CONVOLUTIONAL and not getattr(config, "add_adapter", False)
        self._attention = config._attn_implementation

    def _tensor(self, values: Array) -> Tensor:
        return torch.tensor(values).to(self.model.device, self.model.dtype)

    @contextlib.contextmanager
    def _repeatable(self) -> Iterator[None]:
        """Use one thread in int8, as the workers do. Its rounding magnifies any change in the order of sums."""
        threads = torch.get_num_threads()
        torch.set_num_threads(1 if self._has_integers else threads)
        try:
            yield
        finally:
            torch.set_num_threads(threads)

    @contextlib.contextmanager
    def _before_layers(self, change: Any) -> Iterator[None]:
        """Hook the layers' inputs. `change(number, hidden)` gives the vectors that each layer gets."""

        def hook(number: int, _: Any, args: tuple[Any, ...], named: dict[str, Any]) -> Any:
            if args:
                return (change(number, args[0]), *args[1:]), named
            return args, {**named, "hidden_states": change(number, named["hidden_states"])}

        with contextlib.ExitStack() as hooks:
            for number, layer in enumerate(self.layers):
                hooks.enter_context(layer.register_forward_pre_hook(functools.partial(hook, number), with_kwargs=True))
            yield

    @torch.no_grad()
    def features(self, samples: Array) -> Array:
        """Return what no adaptation changes, with a row for each output frame and one more."""
        rate = self._extractor.sampling_rate
        prepared = self._extractor(samples / 32768, sampling_rate=rate, return_tensors="np")
        values = np.asarray(prepared[self.model.main_input_name], np.float32)
        if not self._skips:
            frames = self.model(self._tensor(values)).logits.shape[1]
            return packed(np.append(values.shape[2] if values.ndim > 2 else 0, values), frames + 1)
        windows = []

        def stop(_: int, hidden: Tensor) -> None:
            windows.append(hidden[0].float().cpu().numpy())
            raise _ReachedError

        with contextlib.suppress(_ReachedError), self._repeatable(), self._before_layers(stop):
            self.model(self._tensor(values))
        hidden = np.pad(windows[0], [(0, 1), (0, 0)])
        return hidden if self._is_exact else hidden.clip(-_HALF_LIMIT, _HALF_LIMIT).astype(np.float16)

    @torch.no_grad()
    def width(self, features: Array) -> int:
        """Return the width of the vectors that enter the layers, or 0 if no transform can stand there."""
        taps: dict[int, Any] = {0: None}
        self.logits(features, {}, taps)
        return int(taps[0][0].shape[-1]) if taps[0] else 0

    @contextlib.contextmanager
    def _without_convolutions(self, frames: int) -> Iterator[None]:
        base, config = self.model.base_model, self.model.config
        nothing = self._tensor(np.zeros((1, config.conv_dim[-1], frames), np.float32))
        base.feature_extractor.forward = lambda _: nothing
        base.encoder.pos_conv_embed.forward = torch.zeros_like
        is_short = frames <= _PLAIN_ATTENTION_FRAMES and self.model.device.type == "cpu"
        config._attn_implementation = "eager" if is_short else self._attention
        try:
            yield
        finally:
            del base.feature_extractor.forward, base.encoder.pos_conv_embed.forward

    def logits(self, features: Array, transforms: Mapping[int, Array], taps: dict[int, Any] | None = None) -> Tensor:
        """Return (frames, outputs) logits.

        Each layer that `taps` lists gets its vectors before and after the transform.
        """

        def change(number: int, hidden: Tensor) -> Tensor:
            if number == 0 and self._skips:
                hidden = self._tensor(features[None, :-1])
            moved = hidden
            if number in transforms:
                weights = self._tensor(transforms[number])
                moved = hidden + torch.addmm(weights[-1], hidden[0], weights[:-1])
            if taps is not None and number in taps:
                moved = moved.view_as(moved) if moved.requires_grad else moved.detach().requires_grad_()
                taps[number] = hidden, moved
            return moved

        with self._repeatable(), self._before_layers(change):
            if self._skips:
                with self._without_convolutions(len(features) - 1):
                    output = self.model(self._tensor(np.zeros((1, 1), np.float32)))
            else:
                width, values = int(unpacked(features)[0]), unpacked(features)[1:]
                output = self.model(self._tensor(values.reshape(1, -1, width) if width else values[None]))
        logits: Tensor = output.logits[0].float()
        return logits

    def gradients(
        self,
        features: Array,
        transforms: Mapping[int, Array],
        loss_of: Callable[[Tensor], Tensor],
        layers: Sequence[int],
    ) -> tuple[list[tuple[Array, Array]], float]:
        """Return each of the layers' (frames, width) vectors with the gradient of a loss there, and that loss."""
        taps: dict[int, Any] = dict.fromkeys(layers)
        with self.exact():
            loss = loss_of(self.logits(features, transforms, taps))
        gradients = torch.autograd.grad(loss, [taps[number][1] for number in layers])
        vectors = [taps[number][0].detach() for number in layers]
        return [
            (hidden[0].float().cpu().numpy(), gradient[0].float().cpu().numpy())
            for hidden, gradient in zip(vectors, gradients, strict=True)
        ], loss.item()


load_network = functools.lru_cache(maxsize=1)(CtcNetwork)


def log_posteriors(logits: Tensor, tokens: Tokens) -> Tensor:
    """Return the tokens' log posteriors. Outputs that are not spoken, such as punctuation, count as the blank.

    So it does not matter which of the special tokens the network was trained to use as its blank.
    """
    logs = logits.log_softmax(dim=1)
    quiet = [number for number, spoken in enumerate(tokens.spoken) if not spoken and number != tokens.separator]
    blank = torch.tensor([tokens.blank], device=logs.device)
    merged = logs[:, quiet].logsumexp(dim=1, keepdim=True)
    return logs.index_fill(1, torch.tensor(quiet, device=logs.device), -100.0).index_copy(1, blank, merged)


def with_last_frame(logs: Tensor, tokens: Tokens) -> Tensor:
    """Append a frame that allows the separator, since the last word may lack one."""
    last = torch.full_like(logs[:1], -100.0)
    last[0, [tokens.blank, tokens.blank if tokens.separator is None else tokens.separator]] = 0
    return torch.cat([logs, last])


def ctc_loss(logs: Tensor, targets: Array, tokens: Tokens) -> Tensor:
    # The library's gradient holds only for posteriors that come straight from a softmax.
    spoken = torch.tensor(tokens.spoken, device=logs.device)
    spoken[[tokens.blank, tokens.blank if tokens.separator is None else tokens.separator]] = True
    logs = with_last_frame(logs, tokens).masked_fill(~spoken, -100.0)
    logs = torch.cat([logs[:-1].log_softmax(dim=1), logs[-1:].detach()])
    logs = logs.cpu() if logs.is_mps else logs  # torch has no CTC loss there
    labels = torch.tensor(targets, dtype=torch.long, device=logs.device)[None]
    sizes = (len(logs),), (len(targets),)
    return torch.nn.functional.ctc_loss(logs[:, None], labels, *sizes, tokens.blank, "sum", zero_infinity=True)  # type: ignore[arg-type]


def packed(values: Array, frames: int) -> Array:
    """Reshape any float32 vector as a matrix with a row for each frame, which is the form that features have."""
    width = -(-(len(values) + 1) // frames)
    matrix = np.zeros(frames * width, np.float32)
    matrix[0] = len(matrix) - 1 - len(values)
    matrix[1 : 1 + len(values)] = values
    return matrix.reshape(frames, width)


def unpacked(matrix: Array) -> Array:
    flat = matrix.ravel()
    return flat[1 : len(flat) - int(flat[0])]
