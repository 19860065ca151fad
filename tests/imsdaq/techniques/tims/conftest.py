import shutil
import sqlite3
from contextlib import closing

import pytest


@pytest.fixture
def table(tmp_path):
    """Writes a heading and rows as a file."""

    def write(heading, rows, name="table.csv"):
        path = tmp_path / name
        path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        return path

    return write


@pytest.fixture
def altered(data, tmp_path):
    """A copy of a real acquisition, after some SQL statements."""

    def copy(name, *statements):
        folder = tmp_path / "run #1 50%.d"
        folder.mkdir()
        for file in (data / "tims" / name).iterdir():
            shutil.copyfile(file, folder / file.name)
        with closing(sqlite3.connect(folder / "analysis.tdf")) as connection, connection:
            for statement in statements:
                connection.execute(*([statement] if isinstance(statement, str) else statement))
        return folder

    return copy
