"""decoder=server: any server that has OpenAI's /v1/audio/transcriptions."""

from __future__ import annotations

import os
import re
import urllib.parse
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from asrlab.asr.lists.engine import SpeechRecogniser
from asrlab.asr.lists.sentences import NBest, SpeechSegment
from asrlab.core.credentials import masked, masked_uri
from asrlab.core.errors import InputError, require
from asrlab.core.process import ProgramError
from asrlab.engines.outside.json_forms import sentences_in
from asrlab.engines.outside.programs import wav_of
from asrlab.workspace.hashing import PROGRAM, RESOURCE

KEY_VARIABLE = "ASRLAB_API_KEY"
_ENDPOINT = "/audio/transcriptions"
_BUSY = (408, 429, 500, 502, 503, 504)
_WRONG_SETTINGS = {401: f"Export the key as {KEY_VARIABLE}", 403: f"Check the key in {KEY_VARIABLE}"}
_PATIENCE_SECONDS = 600  # for the waits that a busy server asks for


@dataclass(frozen=True)
class ServerRecogniser(SpeechRecogniser):
    """The audio goes to `url` alone: there is no default, a stored config cannot give it, and no redirect counts."""

    url: str | None = field(default=None, metadata=PROGRAM)
    name: str = "whisper-1"
    revision: str | None = None
    word_times: bool = True
    retries: int = field(default=5, metadata=RESOURCE)

    batch_seconds: ClassVar[float] = 1.0  # so that each answer is cached, and none is paid for twice

    @property
    def _address(self) -> str:
        require(
            re.match(r"https?://[^/]", self.url or ""), "decoder.url needs an address, as http://localhost:8000/v1."
        )
        parts = urllib.parse.urlsplit(str(self.url))
        return parts._replace(path=parts.path.rstrip("/").removesuffix(_ENDPOINT) + _ENDPOINT).geturl()

    def version(self) -> str:
        return f"{self.name} at {masked_uri(self._address)}"

    def timeout_for(self, seconds: float) -> float:
        return (self.retries + 1) * super().timeout_for(seconds) + _PATIENCE_SECONDS

    def _post(self, segment: SpeechSegment) -> Any:
        import requests
        from urllib3.util import Retry

        form = {"model": self.name, "language": segment.language, "response_format": "json"}
        form |= {"response_format": "verbose_json", "timestamp_granularities[]": "word"} if self.word_times else {}
        key = os.environ.get(KEY_VARIABLE, "").strip()
        retry = Retry(
            self.retries,
            connect=1,
            status_forcelist=_BUSY,
            allowed_methods=None,
            backoff_factor=1,
            raise_on_status=False,
        )
        with requests.Session() as session:
            session.mount(self._address.partition("://")[0] + "://", requests.adapters.HTTPAdapter(max_retries=retry))
            try:
                return session.post(
                    self._address,
                    form,
                    files={"file": ("segment.wav", wav_of(segment), "audio/wav")},
                    headers={"Authorization": f"Bearer {key}"} if key else {},
                    timeout=self.timeout * (1 + len(segment.samples) / segment.sample_rate),
                    allow_redirects=False,
                )
            except requests.RequestException as error:
                raise ProgramError(f"{masked_uri(self._address)} gave no answer ({type(error).__name__})") from None

    def _recognise(self, segment: SpeechSegment) -> NBest:
        reply = self._post(segment)
        status, text = reply.status_code, reply.content.decode(errors="replace")
        message = f"{masked_uri(self._address)} answered {status}: {' '.join(masked(text).split())[:200]}"
        if status in (*_WRONG_SETTINGS, 404, 405) or reply.is_redirect:
            raise InputError(f"{message}. {_WRONG_SETTINGS.get(status, 'Check decoder.url and decoder.name')}.")
        try:
            if status == 200:
                return sentences_in(text)
        except ValueError:
            message += ", which is no transcription"
        raise ProgramError(message)

    def recognise(self, segments: Sequence[SpeechSegment]) -> list[NBest]:
        return list(map(self._recognise, segments))
