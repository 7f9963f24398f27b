"""An MLflow client that waits for a busy server, and reads long lists page by page."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import tenacity

_PAGE = 1000
_PATIENCE_SECONDS = 120
_BUSY = re.compile(r"\b429\b|REQUEST_LIMIT_EXCEEDED|RESOURCE_EXHAUSTED|too many requests", re.IGNORECASE)


def _status(error: BaseException) -> int | None:
    """Return the HTTP status behind an error. MLflow drops that of an answer in JSON, but its frame still has it."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return getattr(trace.tb_frame.f_locals.get("response"), "status_code", None) if trace else None


def _is_busy(error: BaseException) -> bool:
    return _status(error) in (429, 503) or bool(_BUSY.search(str(error)))


class RetryingClient:
    """MLflow's own retries cannot tell a busy server from a dead one, which should be reported at once."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return tenacity.Retrying(
            retry=tenacity.retry_if_exception(_is_busy),
            wait=tenacity.wait_exponential(max=30),
            stop=tenacity.stop_after_delay(_PATIENCE_SECONDS),
            reraise=True,
        ).wraps(getattr(self._client, name))

    def all_of(self, search: str, *arguments: Any, **options: Any) -> list[Any]:
        items, token = [], None
        while True:
            page = getattr(self, search)(*arguments, max_results=_PAGE, page_token=token, **options)
            items += page
            if not (token := page.token):
                return items
