"""Prefect's server as `server.py` starts it: on a socket handed to it, for as long as its parent lives."""

import asyncio
import os
import shutil
import socket
import sys
import threading
from pathlib import Path

from eegflow.core.allocator import collect_garbage_rarely_at_first


def main(descriptor: str, *flags: str) -> None:
    collect_garbage_rarely_at_first()
    home = Path(os.environ["PREFECT_HOME"])
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
    threading.Thread(target=_end_with_parent, args=(home if "throwaway" in flags else None,), daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    asyncio.run(_migrate(home) if "page" in flags else _create_tables())
    app = create_app(ephemeral="page" not in flags)
    uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")).run([socket.socket(fileno=int(descriptor))])


async def _create_tables() -> None:
    """Enough for one run's database, and many seconds faster than replaying every migration."""
    from prefect.server.database import orm_models, provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    engine = await provide_database_interface().engine()
    async with engine.begin() as connection:
        for table in orm_models.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:  # some are declared twice, which `create_all` trips over
                await connection.execute(CreateIndex(index, if_not_exists=True))
    await engine.dispose()


async def _migrate(home: Path) -> None:
    from prefect.server.database import provide_database_interface

    complete = home / "migrated"
    if not complete.exists():  # the first start was cut short, so there is nothing to keep
        for file in home.glob("prefect.db*"):
            file.unlink()
    database = provide_database_interface()
    await database.create_db()
    await (await database.engine()).dispose()
    complete.touch()


def _end_with_parent(throwaway: Path | None) -> None:
    os.read(sys.stdin.fileno(), 1)
    if throwaway:
        shutil.rmtree(throwaway, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
