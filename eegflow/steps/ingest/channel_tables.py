"""The user's tables of channels. Each holds for the folder or file with which it was given, in later runs too."""

from collections.abc import Mapping, Sequence

from upath import UPath

from eegflow.core.errors import BadFileError, UsageError
from eegflow.corpora import Corpus, SourceFile
from eegflow.corpora.annotations.channels import ChannelTable
from eegflow.store.catalog import Catalog


def remembered_tables(catalog: Catalog, name: str, root: str, source: str, given: str | None) -> dict[str, str]:
    """A source's tables, by the path from its root for which each holds. A new one replaces those below it."""
    tables = {}
    if known := catalog.sources.get(name):
        for scope, table in known.channels.items():
            tables[scope] = root + table.removeprefix(known.root) if table.startswith(f"{known.root}/") else table
    for other in catalog.sources.values():
        if other is not known and other.root.startswith(f"{root}/"):  # its recordings may be taken over
            folder = other.root.removeprefix(f"{root}/")
            tables |= {f"{folder}/{scope}".rstrip("/"): table for scope, table in other.channels.items()}
    if given:
        own = source.removeprefix(f"{root}/") if source.startswith(f"{root}/") else ""
        tables = {scope: table for scope, table in tables.items() if not _holds(own, scope)} | {own: given}
    return tables


class ChannelTables:
    def __init__(
        self, tables: Mapping[str, str], parts: Sequence[Corpus], given: str | None, read: ChannelTable | None
    ) -> None:
        """The table that was `given` in this run has been `read` already."""
        self._tables = dict(sorted(tables.items(), reverse=True))  # the nearest scope first
        self._read: dict[str, ChannelTable | None] = {given: read} if given else {}
        subjects = {file: part.subject(file)[0] for part in parts for file in part.files} if tables else {}
        for table in {table for file in subjects if (table := self._table(file))} - self._read.keys():
            try:
                self._read[table] = ChannelTable(UPath(table), subjects)
            except BadFileError as error:
                raise UsageError(f"{error}; mend this table of channels, or name another with --channels") from error

    def of(self, file: SourceFile) -> ChannelTable | None:
        return self._read.get(self._table(file))

    def _table(self, file: SourceFile) -> str:
        return next((table for scope, table in self._tables.items() if _holds(scope, file.relative)), "")


def _holds(scope: str, relative: str) -> bool:
    return not scope or f"{relative}/".startswith(f"{scope}/")
