"""The dashboard's server: MLflow's, in this process, behind a token. All users of a machine share its loopback."""

from __future__ import annotations

import hmac
import os
import signal
import socket
import warnings
from collections.abc import Awaitable, Callable
from typing import Any

Application = Callable[[Any, Any, Any], Awaitable[None]]


def _behind(token: str, cookie: str, application: Application) -> Application:
    """Return the application for those who show the token: once in the link, and from then on in a cookie."""
    from starlette.requests import HTTPConnection
    from starlette.responses import PlainTextResponse, RedirectResponse, Response

    def is_token(shown: str | None) -> bool:
        return hmac.compare_digest((shown or "").removeprefix("Bearer ").encode(), token.encode())

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        request = HTTPConnection(scope)
        answer: Response
        if is_token(request.query_params.get("token")) and request.url.path == "/":
            answer = RedirectResponse("/")
            answer.set_cookie(cookie, token, httponly=True, samesite="lax")
        elif any(map(is_token, (request.cookies.get(cookie), request.headers.get("authorization")))):
            return await application(scope, receive, send)
        else:
            answer = PlainTextResponse("Open the link that `asrlab ui` printed. It carries a token.", 401)
        return await answer(scope, receive, send)

    return guarded


def serve(listener: socket.socket, uri: str, artifacts: str, token: str, announce: Callable[[], None]) -> None:
    """Serve a store until the process is interrupted."""
    import uvicorn
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = uri
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = artifacts
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with warnings.catch_warnings(action="ignore"):
        from mlflow.server.fastapi_app import app

    application = _behind(token, f"asrlab-{listener.getsockname()[1]}", app)
    options: dict[str, Any] = {"log_level": "critical", "lifespan": "off", "ws": "none", "timeout_graceful_shutdown": 1}
    server = uvicorn.Server(uvicorn.Config(application, **options))
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, server.handle_exit)  # its terminal was closed
    announce()
    server.run([listener])
