"""Finished replications in an SQLite file, each committed as it arrives."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from bayes_posi import __version__
from bayes_posi._support.errors import InputError
from bayes_posi._support.writing import as_path, check_writable
from bayes_posi.studies.replication import Record

FORMAT_VERSION = 1

_APPLICATION = 0x62506F53  # SQLite keeps this in the file's header
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS replications (
        cell TEXT, number INTEGER, version TEXT, record TEXT, PRIMARY KEY (cell, number)
    );
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def records(self, cell: str, count: int) -> dict[int, Record]:
        query = "SELECT number, record FROM replications WHERE cell = ? AND number < ?"
        rows = self._connection.execute(query, (cell, count))
        try:
            return {number: json.loads(text) for number, text in rows}
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError("a record is damaged") from None

    def add(self, cell: str, number: int, record: Record) -> None:
        with self._connection:
            row = (cell, number, __version__, json.dumps(record))
            self._connection.execute("INSERT OR REPLACE INTO replications VALUES (?, ?, ?, ?)", row)


@contextmanager
def open_store(path: Any) -> Iterator[Store]:
    """The store in this file or, with no path, one in memory."""
    file = None if path is None else as_path(path)
    is_new = file is not None and not os.path.exists(file)
    if is_new:
        check_writable(file)
    elif file is not None and not file.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a file for the study's store.")
    try:
        with closing(sqlite3.connect(file or ":memory:", timeout=60)) as connection:
            application, version, tables = (
                connection.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
            if tables and application != _APPLICATION:
                raise InputError(f"{path} is not the store of a study. Choose another path.")
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has the newer format {version}. Upgrade bayes_posi.")
            if not tables:
                connection.executescript(_SCHEMA)
            yield Store(connection)
    except sqlite3.Error as error:
        if is_new and file is not None:
            _remove_if_empty(file)
        mend = "Check the path."
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            mend = "What it held is kept. Free some space, and run the same study again to resume."
        raise InputError(f"Cannot use {path} as a study's store: {error}. {mend}") from None


def _remove_if_empty(file: Path) -> None:
    with suppress(OSError):
        if not file.stat().st_size:
            file.resolve().unlink()
