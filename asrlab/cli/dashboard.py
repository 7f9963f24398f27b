"""asrlab ui."""

from __future__ import annotations

import contextlib
import os
import secrets
import socket
from argparse import Namespace

from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.tracking.dashboard import run_page, runs_page
from asrlab.tracking.mlflow import Store
from asrlab.tracking.server import serve
from asrlab.workspace.cache import Workspace

_HOST = "127.0.0.1"


def ui(options: Namespace) -> None:
    require(
        options.workspace.is_dir(), f"{options.workspace}: no such workspace. Run a recipe first, or give --workspace."
    )
    require(0 < options.port < 65536, "--port must lie from 1 to 65535.")
    try:
        listener = socket.create_server((_HOST, options.port))
    except OSError as error:
        raise InputError(
            f"port {options.port} cannot be used ({error.strerror}). Choose another with --port."
        ) from None
    workspace = Workspace(options.workspace)
    if os.environ.get("MLFLOW_TRACKING_URI"):
        note("runs are logged to MLFLOW_TRACKING_URI, and this dashboard shows only the workspace's own store.")
    store, token = Store(workspace, writes=True), secrets.token_urlsafe(24)
    address, latest = f"http://{_HOST}:{options.port}/?token={token}", store.latest_run()
    lines = [f"Dashboard: {address}{runs_page(latest and latest[0])} (Ctrl-C stops it)"]
    lines += [f"Latest run: {address}{run_page(*latest)}"] if latest else []
    with listener, contextlib.suppress(KeyboardInterrupt):
        artifacts = (workspace.root / "artifacts").as_uri()
        serve(listener, store.uri, artifacts, token, lambda: print("\n".join(lines), flush=True))
