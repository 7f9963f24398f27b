"""An MLflow client that waits for a busy server, and reads long lists page by page."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from typing import Any

_PAGE = 1000
_WAITS = (1, 2, 4, 8, 15, 30, 60)
_BUSY = re.compile(r"\b429\b|REQUEST_LIMIT_EXCEEDED|RESOURCE_EXHAUSTED|too many requests", re.IGNORECASE)


def _is_busy(error: Exception) -> bool:
    """Return whether the server is only busy.

    MLflow drops the status of an answer in JSON. One without its own error code comes from a gateway.
    """
    answer = getattr(error, "json", None)
    return bool(_BUSY.search(str(error))) or (isinstance(answer, dict) and "error_code" not in answer)


class RetryingClient:
    """MLflow's own retries cannot tell a busy server from a dead one, which should be reported at once."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            for seconds in _WAITS:
                try:
                    return getattr(self._client, name)(*arguments, **options)
                except Exception as error:
                    if not _is_busy(error):
                        raise
                time.sleep(seconds)
            return getattr(self._client, name)(*arguments, **options)

        return call

    def all_of(self, search: str, *arguments: Any, **options: Any) -> list[Any]:
        items, token = [], None
        while True:
            page = getattr(self, search)(*arguments, max_results=_PAGE, page_token=token, **options)
            items += page
            if not (token := page.token):
                return items
