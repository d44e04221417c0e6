"""Prefect's server as `server.py` starts it: on a socket handed to it, for as long as its parent lives."""

import os
import shutil
import socket
import sys
import threading
from pathlib import Path


def main(descriptor: str, *flags: str) -> None:
    home = Path(os.environ["PREFECT_HOME"])
    threading.Thread(target=_end_with_parent, args=(home if "throwaway" in flags else None,), daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral="page" not in flags)
    uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")).run([socket.socket(fileno=int(descriptor))])


def _end_with_parent(throwaway: Path | None) -> None:
    os.read(sys.stdin.fileno(), 1)
    if throwaway:
        shutil.rmtree(throwaway, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
