"""The scope and the provision around a call."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from ._errors import Error, call, to_wit
from ._host import case_name, wit

T = TypeVar("T")


@dataclass(frozen=True)
class Scope:
    """One attempt of a scope, as a provider's hooks see it."""

    id: int
    attempt: int
    atom: str
    operation: str


@dataclass(frozen=True)
class Caller:
    """Who the request comes from, as the host has established it."""

    name: str
    scheme: str
    roles: list[str]
    claims: dict[str, Any]


def commit(work: Callable[[], T]) -> T:
    """Runs `work` in a scope of its own, which commits unless it raises.

    On a retry `work` runs again. Inside another scope this is an independent transaction.
    Once it has committed a write, the outer scope is no longer retried.
    """
    scopes, types = wit("scopes"), wit("types")
    call(scopes.open)
    while True:
        try:
            value = work()
        except Exception as exception:
            try:
                verdict = call(scopes.finish, types.Err(to_wit(exception)))
            except Error:
                # The host's error is only the text of such an exception.
                if not isinstance(exception, Error):
                    raise exception from None
                raise
            if verdict != scopes.Verdict.AGAIN:
                raise
        else:
            if call(scopes.finish, types.Ok(None)) != scopes.Verdict.AGAIN:
                return value


def abort() -> None:
    """Makes the current scope roll back. Its result still reaches the caller."""
    scope = wit("scopes").current()
    if scope is None:
        raise Error("there is no scope to abort", kind="invalid")
    call(wit("scopes").abort, scope.id)


def caller() -> Caller | None:
    """The authenticated caller, if there is one."""
    found = wit("caller").current()
    if found is None:
        return None
    return Caller(found.name, found.scheme, found.roles, json.loads(found.claims))


def lookup(name: str) -> Any:
    """The configuration value `atom.key` of a public atom, or None."""
    entry = call(wit("registry").lookup, name)
    if entry is None:
        return None
    if case_name(entry) != "value":
        raise Error(f"`{name}` is not a value; ask for `{name}.KEY`", kind="invalid")
    return json.loads(entry.value)
