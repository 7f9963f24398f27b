"""asrlab ui."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
import sys
import time
from argparse import Namespace

from asrlab.core import process
from asrlab.core.errors import InputError, RunError, require
from asrlab.core.warnings import note
from asrlab.tracking.dashboard import VIEW
from asrlab.tracking.mlflow import Store
from asrlab.workspace.cache import Workspace

_HOST = "127.0.0.1"


def _answers(port: int) -> bool:
    with contextlib.suppress(OSError), socket.create_connection((_HOST, port), timeout=1):
        return True
    return False


def ui(options: Namespace) -> None:
    require(
        options.workspace.is_dir(), f"{options.workspace}: no such workspace. Run a recipe first, or give --workspace."
    )
    require(0 < options.port < 65536, "--port must lie from 1 to 65535.")
    try:
        socket.create_server((_HOST, options.port)).close()
    except OSError as error:
        raise InputError(
            f"port {options.port} cannot be used ({error.strerror}). Choose another with --port."
        ) from None
    workspace = Workspace(options.workspace)
    if os.environ.get("MLFLOW_TRACKING_URI"):
        note("runs are logged to MLFLOW_TRACKING_URI, and this dashboard shows only the workspace's own store.")
    store = Store(workspace, None, os.environ.get("MLFLOW_EXPERIMENT_NAME") or "asrlab")
    log = workspace.root / "logs" / process.log_name("dashboard")
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri, "--workers", "1"]
    command += [
        "--host",
        _HOST,
        "--port",
        str(options.port),
        "--artifacts-destination",
        str(workspace.root / "artifacts"),
    ]
    with log.open("wb") as output:
        environment = {**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        server = process.spawn(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment)
    try:
        while server.poll() is None and not _answers(options.port):
            time.sleep(0.2)
        if server.poll() is None:
            page = f"#/experiments/{store.experiment}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}"
            print(f"Dashboard: http://{_HOST}:{options.port}/{page} (Ctrl-C stops it)", flush=True)
        server.wait()
        raise RunError(f"the dashboard stopped. See {log}")
    except KeyboardInterrupt:
        pass
    finally:
        process.kill(server)
