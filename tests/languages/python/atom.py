"""Uses all of the Python SDK. `tests/languages/javascript` answers the same."""

import logging
import random
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

from elements import Atom, Error, Request, Response, Scope, abort, caller, commit, lookup
from elements.entities import column, entities, entity, where
from elements.sql import sql


@dataclass
class Config:
    shop_name: str
    most_rows: int = 3


@entity("things")
@dataclass(kw_only=True)
class Thing:
    id: int | None = column(generated=True)
    version: int = column(version=True)
    name: str = column("title")
    price: Decimal | None = None
    made: date | None = None
    seen: datetime | None = None
    code: UUID | None = None
    tags: list[str] = field(default_factory=list)


atom = Atom(Config)
greeter = atom.inject("../../../atoms/utility/wit", "greeter", optional=True)
attempts = []


@atom.get("/about/{name}")
def about(name: str, request: Request, times: int = 1) -> Response:
    body = {
        "shop": atom.config.shop_name,
        "most": atom.config.most_rows,
        "greeting": greeter.greet(name) if greeter else None,
        "times": times,
        "header": request.headers.get("x-colour"),
        "dialect": sql.dialect,
        "anonymous": caller() is None,
        "schema": lookup("database.schema"),
    }
    return Response(body, 202, {"X-Made-By": "sdk"})


@atom.get("/chance")
def chance() -> list[float]:
    return [random.random(), datetime.now(UTC).timestamp()]


@atom.post("/things", status=201)
def add(thing: Thing) -> Thing:
    return entities.persist(thing)


@atom.get("/things/{id}")
def show(id: int) -> Thing | None:
    return entities.find(Thing, id)


@atom.post("/things/{id}/rename")
def rename(id: int) -> Thing:
    thing = entities.find(Thing, id, lock="exclusive")
    thing.name += "!"
    return entities.merge(thing)


@atom.delete("/things/{id}")
def remove(id: int) -> None:
    entities.remove(entities.find(Thing, id))


@atom.get("/names")
def names() -> list[str]:
    return [row["title"] for row in sql.cursor("SELECT title FROM things ORDER BY id")]


@atom.post("/load")
@atom.post("/load/read-only", read_only=True)
def load() -> int:
    return sql.load("things", ["version", "title", "tags"], ((1, name, {}) for name in "ab"))


@atom.post("/search")
def search() -> dict:
    insert = "INSERT INTO things (version, title, tags) VALUES (1, ?, ?)"
    inserted = sql.batch(insert, [(name, {}) for name in "abcde"])
    sql.execute("UPDATE things SET tags = '[]'")
    wanted = (where("name", "in", ["a", "b"]) | where("name", ">", "c")) & ~where("name", "=", "e")
    found = entities.select(Thing, wanted, order_by="-name", limit=2)
    # More calls than an instance may hold handles.
    total = sum(sql.query_one("SELECT count(*) AS n FROM things")["n"] for _ in range(100))
    abort()
    counted = entities.count(Thing, wanted)
    return {
        "inserted": inserted,
        "found": [t.name for t in found],
        "counted": counted,
        "total": total,
    }


@atom.post("/fail/{how}")
def fail(how: str) -> str:
    thing = entities.persist(Thing(name=how))
    if how == "refuse":
        raise Error("not today", 418)
    if how == "twice":
        try:
            sql.execute(
                "INSERT INTO things (id, version, title, tags) VALUES (?, 1, '', '[]')", thing.id
            )
        except Error as error:
            return error.kind
    return {}["missing"]


@atom.post("/closure")
def closure() -> list[str]:
    def work():
        attempts.append(1)
        entities.persist(Thing(name=f"attempt {len(attempts)}"))
        if len(attempts) < 3:
            raise Error("again", retryable=True)
        return "done"

    def broken():
        entities.persist(Thing(name="lost"))
        raise KeyError("own")

    try:
        commit(broken)
    except KeyError:
        return [commit(work), "caught"]


@atom.job()
def add_one() -> None:
    entities.persist(Thing(name="from the job"))


@atom.launched
def launched() -> None:
    logging.warning("launched with %d things", commit(lambda: entities.count(Thing)))


@atom.on_commit
def veto(scope: Scope) -> None:
    if scope.operation.endswith("/things") and entities.count(Thing) > atom.config.most_rows:
        raise Error("too many things", 403)


@atom.on_abort
def aborted(scope: Scope, cause: Error | None) -> None:
    logging.warning("aborted %s: %s", scope.operation, cause.kind if cause else "by request")
