"""What an atom has, as its decorators collect it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar, overload

from ._errors import Error, call
from ._host import wit
from ._http import Route
from ._scopes import Scope

C = TypeVar("C")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
Hook = Callable[[], object]
ScopeHook = Callable[[Scope], object]
AbortHook = Callable[[Scope, Error | None], object]


def _synchronous(function: F) -> F:
    if inspect.iscoroutinefunction(function):
        raise TypeError(f"`{function.__name__}` is async, and would never run; remove `async`")
    return function


class Injected:
    """Another atom's interface. It is false if it is optional and nobody offers it."""

    def __init__(self, path: str, interface: str, optional: bool) -> None:
        self._reference = {"path": path, "interface": interface}
        self._optional = optional
        self._id = ""

    def __bool__(self) -> bool:
        return bool(wit("registry").is_bound(self._id))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(wit(self._id), name)
        return found if isinstance(found, type) else functools.partial(call, found)


class Atom(Generic[C]):
    """An atom. `config` is a dataclass, whose fields are kebab-case in the provision."""

    @overload
    def __init__(self: "Atom[None]") -> None: ...
    @overload
    def __init__(self, config: type[C]) -> None: ...
    def __init__(self, config: type[C] | None = None) -> None:
        self._shape = config
        self._config: list[C] = []
        self._routes: list[Route] = []
        self._jobs: list[tuple[str, bool, Hook]] = []
        self._hooks: dict[str, list[Callable[..., object]]] = {}
        self._injected: list[Injected] = []
        self._provided: list[tuple[dict[str, str], type]] = []

    @property
    def config(self) -> C:
        """The provision's `config`, from `init` on."""
        if not self._config:
            raise RuntimeError("there is no configuration here; read it in a function")
        return self._config[0]

    def inject(self, path: str, interface: str, *, optional: bool = False) -> Any:
        """Imports an interface of the WIT at `path`, relative to the atom's folder."""
        self._injected.append(Injected(path, interface, optional))
        return self._injected[-1]

    def provides(self, path: str, interface: str) -> Callable[[type[T]], type[T]]:
        """Exports a class's methods as an interface. Its `wit` becomes the interface's types."""

        def add(implementation: type[T]) -> type[T]:
            self._provided.append(({"path": path, "interface": interface}, implementation))
            return implementation

        return add

    def route(
        self, method: str, path: str, *, status: int = 200, read_only: bool = False
    ) -> Callable[[F], F]:
        """Answers requests. The function's annotations say what it takes from them.

        A route that is `read_only` can write to no store, and reads from a replica if there is one.
        """

        def add(handler: F) -> F:
            route = Route(method.upper(), path, status, read_only, _synchronous(handler))
            self._routes.append(route)
            return handler

        return add

    def get(self, path: str, *, status: int = 200, read_only: bool = False) -> Callable[[F], F]:
        """A `route` for GET."""
        return self.route("GET", path, status=status, read_only=read_only)

    def post(self, path: str, *, status: int = 200, read_only: bool = False) -> Callable[[F], F]:
        """A `route` for POST."""
        return self.route("POST", path, status=status, read_only=read_only)

    def put(self, path: str, *, status: int = 200) -> Callable[[F], F]:
        """A `route` for PUT."""
        return self.route("PUT", path, status=status)

    def patch(self, path: str, *, status: int = 200) -> Callable[[F], F]:
        """A `route` for PATCH."""
        return self.route("PATCH", path, status=status)

    def delete(self, path: str, *, status: int = 200) -> Callable[[F], F]:
        """A `route` for DELETE."""
        return self.route("DELETE", path, status=status)

    def job(self, *, scoped: bool = True) -> Callable[[Hook], Hook]:
        """A job named as the function, in kebab-case. Unless `scoped`, it opens its own scopes."""

        def add(work: Hook) -> Hook:
            self._jobs.append((work.__name__.replace("_", "-"), scoped, _synchronous(work)))
            return work

        return add

    def _hook(self, name: str, function: F) -> F:
        self._hooks.setdefault(name, []).append(_synchronous(function))
        return function

    def init(self, hook: Hook) -> Hook:
        """Runs for each instance, outside any scope."""
        return self._hook("init", hook)

    def post_init(self, hook: Hook) -> Hook:
        """Runs once, after that of the atoms that this one imports from."""
        return self._hook("post_init", hook)

    def start(self, hook: Hook) -> Hook:
        """Runs once, when the provision has loaded."""
        return self._hook("start", hook)

    def launched(self, hook: Hook) -> Hook:
        """Runs once, when every provision has started."""
        return self._hook("launched", hook)

    def shutdown(self, hook: Hook) -> Hook:
        """Runs once, after the last request."""
        return self._hook("shutdown", hook)

    def on_open(self, hook: ScopeHook) -> ScopeHook:
        """Makes the atom a resource provider, and runs before each scope's work."""
        return self._hook("on_open", hook)

    def on_commit(self, hook: ScopeHook) -> ScopeHook:
        """Runs before the stores commit. An exception is a veto."""
        return self._hook("on_commit", hook)

    def after_commit(self, hook: ScopeHook) -> ScopeHook:
        """Runs after the stores have committed."""
        return self._hook("after_commit", hook)

    def on_abort(self, hook: AbortHook) -> AbortHook:
        """Runs when an attempt does not commit. After `abort()` there is no cause."""
        return self._hook("on_abort", hook)

    def on_closed(self, hook: ScopeHook) -> ScopeHook:
        """Runs last in each attempt."""
        return self._hook("on_closed", hook)

    def on_shutdown(self, hook: Hook) -> Hook:
        """Runs once, when the provision stops."""
        return self._hook("on_shutdown", hook)
