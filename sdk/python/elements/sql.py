"""SQL in the current scope's transaction, with `?` for each parameter on every database."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from . import _host
from ._errors import Error, call
from ._values import receive, send_all

__all__ = ["Row", "Sql", "sql"]

_host.used.add("sql")

Row = dict[str, Any]


def _rows(result: Any) -> list[Row]:
    return [dict(zip(result.columns, map(receive, row), strict=True)) for row in result.rows]


class Sql:
    """The injected data source, or the public one called `name`."""

    def __init__(self, name: str | None = None) -> None:
        self._name = name

    def _call(self, function: str, *arguments: Any) -> Any:
        with call(_host.wit("sql").Connection.open, self._name) as connection:
            return call(getattr(connection, function), *arguments)

    @property
    def dialect(self) -> str:
        """`sqlite`, `postgres` or `mysql`."""
        return str(self._call("dialect"))

    def execute(self, statement: str, *params: Any) -> int:
        """Runs a statement, and returns the number of rows that it matched."""
        return int(self._call("execute", statement, send_all(params)))

    def batch(self, statement: str, sets: Iterable[Sequence[Any]]) -> int:
        """Runs a statement once for each set of parameters."""
        return int(self._call("batch", statement, [send_all(params) for params in sets]))

    def load(self, table: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> int:
        """Inserts many rows, by the database's fastest way: all of them, or none."""
        return int(self._call("load", table, list(columns), [send_all(row) for row in rows]))

    def query(self, statement: str, *params: Any) -> list[Row]:
        """All rows of a query."""
        return _rows(self._call("query", statement, send_all(params)))

    def query_one(self, statement: str, *params: Any) -> Row:
        """The row of a query that has exactly one."""
        rows = self.query(statement, *params)
        if len(rows) != 1:
            kind = "invalid" if rows else "not-found"
            raise Error(f"expected one row, and the query has {len(rows)}", kind=kind)
        return rows[0]

    def cursor(self, statement: str, *params: Any) -> Iterator[Row]:
        """The rows of a query of any size, for as long as the scope lasts."""
        with self._call("open_cursor", statement, send_all(params)) as cursor:
            while rows := _rows(call(cursor.next, 500)):
                yield from rows


#: The injected data source.
sql = Sql()
