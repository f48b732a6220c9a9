"""Snapshots of a policy's or wrapper's internal state, to detect changes and undo them."""

import contextlib
import itertools
import pickle
import random
import sys
import types
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_flowsched.policies import torchscript

LIBRARIES = (
    *("gymnasium", "mo_gymnasium", "stable_baselines3", "sb3_contrib", "sbx", "rl_zoo3"),
    "gym_flowsched",
)
_MOST_OBJECTS, _MOST_ITEMS = 50_000, 500
_MOST_DIGESTED, _MOST_COPIED = 2**16, 2**20
_CLOSED = ("logging", "numba", "matplotlib", "gym_flowsched.scenario", "gymnasium.envs")
_SCALARS = (bool, int, float, str, bytes)
_CODE = (types.FunctionType, types.MethodType, types.ModuleType, partial, type)


class Snapshot:
    """All that can be reached from `roots` without passing `fences`, up to a generous size.

    With `through_code`, that includes closures, classes and the globals of the user's functions.
    Any library's objects may turn up, so one that fails to be read or put back raises nothing.
    """

    def __init__(
        self, roots: Iterable[Any], fences: Iterable[Any] = (), through_code: bool = True
    ) -> None:
        self.values: dict[str, Any] = {}
        self.objects: dict[str, Any] = {}
        """Like the values, by the path that leads to each."""
        self.unreadable: str | None = None
        """The name of an object that could not be read, and so may change unnoticed."""
        self._undo: list[Callable[[], Any]] = []
        pending = deque((str(number), root, True) for number, root in enumerate(roots))
        self._packages = {*LIBRARIES, "types", *(_package(type(r)) for _, r, _ in pending)}
        self._packages -= {"torch"}
        seen = set(map(id, fences))
        while pending and len(seen) < _MOST_OBJECTS:
            path, thing, is_ours = pending.popleft()
            kind = type(thing)
            try:
                if thing is None or kind in _SCALARS or issubclass(kind, np.generic):
                    self.values[path] = repr(thing)
                elif id(thing) not in seen and (through_code or not issubclass(kind, _CODE)):
                    seen.add(id(thing))
                    parts, is_ours = self._open(path, thing, is_ours)
                    self.objects[path] = thing
                    pending.extend((f"{path}.{name}", part, is_ours) for name, part in parts)
            except Exception:
                self.unreadable = self.unreadable or last_name(f"{kind.__name__}.{path}")

    def restore(self) -> None:
        """In place, so what was shared stays shared. Other libraries' objects are left alone."""
        for undo in self._undo:
            with contextlib.suppress(Exception):
                undo()

    def changed_since(self, earlier: "Snapshot") -> str | None:
        """The name of a value that differs. New ones do not count, as a cache adds those."""
        for path, value in earlier.values.items():
            if self.values.get(path, value) != value:
                return last_name(path)
        return None

    def _open(self, path: str, thing: Any, is_ours: bool) -> tuple[Iterable[Any], bool]:
        """Its parts by name, and whether containers among them may be put back."""
        kind = type(thing)
        undo: list[Callable[[], Any]] = []
        parts: Iterable[Any] = ()
        if (state := _state_of(thing)) is not None:
            undo = [partial(_set_state, thing, state)]
        elif issubclass(kind, np.ndarray) and thing.dtype.names:
            # The padding between a record's fields holds anything.
            parts = ((name, thing[name]) for name in thing.dtype.names)
        elif hasattr(kind, "__dlpack__"):  # an array of NumPy, torch, JAX and the like
            if (array := _as_numpy(thing)) is not None:
                flat = array.flat[:: 1 + array.size // _MOST_DIGESTED]
                self.values[path] = zlib.crc32(flat.tobytes())
                is_small = array.flags.writeable and array.size <= _MOST_COPIED
                if is_small and not getattr(thing, "requires_grad", False):
                    undo = [partial(np.copyto, array, array.copy())]
        elif kind in (itertools.count, itertools.cycle, bytearray):
            self.values[path] = repr(thing)
        elif hasattr(kind, "__length_hint__"):  # an iterator
            self.values[path] = thing.__length_hint__()
        elif issubclass(kind, dict):
            # An optimiser's keys are tensors, which are slow to print.
            pairs, undo = itertools.islice(thing.items(), _MOST_ITEMS), [_refiller(thing)]
            parts = ((id(k) if hasattr(k, "__dlpack__") else k, value) for k, value in pairs)
        elif issubclass(kind, list | tuple | deque):
            # A long window changes at one end, so both are opened, and all its numbers count.
            items = [*thing]
            self.values[path] = len(items), hash(tuple(e for e in items if type(e) in _SCALARS))
            parts = enumerate(items[:_MOST_ITEMS] + items[_MOST_ITEMS:][-_MOST_ITEMS:])
            undo = [] if issubclass(kind, tuple) else [_refiller(thing)]
        elif issubclass(kind, set):
            self.values[path], undo = hash(frozenset(thing)), [_refiller(thing)]
        elif not str(kind.__module__).startswith(_CLOSED):
            attributes, undo = _attributes(thing)
            owner = thing if issubclass(kind, types.FunctionType | type) else kind
            module = getattr(sys.modules.get(str(owner.__module__)), "__dict__", {})
            is_ours = _package(owner) in self._packages or _is_users(module) or kind in _CODE[1:4]
            parts = attributes.items()
        self._undo += undo if is_ours else []
        return parts, is_ours


def last_name(path: str) -> str:
    return next(filter(str.isidentifier, reversed(path.split("."))), path)


def _package(kind: Any) -> str:
    return str(kind.__module__).partition(".")[0]


def _attributes(thing: Any) -> tuple[Mapping[str, Any], list[Callable[[], Any]]]:
    """An object's parts by name, and the calls that bind those names again."""
    kind = type(thing)
    if kind is types.MethodType:
        return {"self": thing.__self__, "function": thing.__func__}, []
    if kind is partial:
        return {"function": thing.func, "arguments": thing.args, "keywords": thing.keywords}, []
    if kind is types.GeneratorType:
        return thing.gi_frame.f_locals if thing.gi_frame else {}, []
    if kind is types.FunctionType:
        return _reach_of(thing)
    if issubclass(kind, type | types.ModuleType):
        module = thing if issubclass(kind, types.ModuleType) else sys.modules.get(thing.__module__)
        if module is not None and not _is_users(vars(module)):
            return {}, []
        own = {k: v for k, v in vars(thing).items() if k == "__call__" or not k.startswith("__")}
        return own | {"bases": getattr(thing, "__bases__", ())}, [partial(_rebind, thing, own)]
    if issubclass(kind, spaces.Space) and not hasattr(thing, "spaces"):
        _ = thing.np_random  # which makes its generator
    if torchscript.is_scripted(thing):
        return torchscript.attributes(thing), []
    slots, own = _slots(thing), getattr(thing, "__dict__", {})
    return {**own, **slots, "class": kind}, [partial(_rebind, thing, slots), _refiller(own)]


def _slots(thing: Any) -> dict[str, Any]:
    """The values in the `__slots__` of its class and of all the bases."""
    found = {}
    for owner in type(thing).__mro__:
        for name, slot in vars(owner).items() if "__slots__" in vars(owner) else ():
            if isinstance(slot, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):  # an empty slot
                    found[name] = slot.__get__(thing)
    return found


def _reach_of(function: types.FunctionType) -> tuple[dict[str, Any], list[Callable[[], Any]]]:
    code, scope = function.__code__, function.__globals__
    used = {name: scope[name] for name in _names(code) if name in scope and _is_users(scope)}
    found = {"defaults": function.__defaults__, "keywords": function.__kwdefaults__, **used}
    undo: list[Callable[[], Any]] = [partial(scope.update, used), _refiller(vars(function))]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # an empty cell
            found[name] = cell.cell_contents
            undo.append(partial(setattr, cell, "cell_contents", found[name]))
    return found | vars(function), undo


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_users(namespace: Mapping[str, Any]) -> bool:
    """The globals of libraries are many, and hold no policy's memory."""
    name, file = namespace.get("__name__", ""), namespace.get("__file__") or ""
    is_library = name.partition(".")[0] in {*sys.stdlib_module_names, "gym_flowsched"}
    return not (is_library or "site-packages" in file or "dist-packages" in file)


def _refiller(container: Any) -> Callable[[], None]:
    def contents() -> list[Any]:
        return [*container, *container.values()] if isinstance(container, dict) else [*container]

    def refill() -> None:
        if list(map(id, contents())) != list(map(id, before)):
            container.clear()
            (getattr(container, "extend", None) or container.update)(items)

    before = contents()
    items = dict(container) if isinstance(container, dict) else before
    return refill


def _rebind(owner: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        if type(value) in (bool, int, float, np.ndarray) and getattr(owner, name, 0) is not value:
            setattr(owner, name, value)


def _as_numpy(array: Any) -> Any:
    try:
        return array.detach().cpu().numpy() if hasattr(array, "detach") else np.asarray(array)
    except (TypeError, RuntimeError, ValueError):  # a tensor that NumPy cannot hold
        return None


def _state_of(generator: Any) -> Any:
    kind, torch = type(generator), sys.modules.get("torch")
    if issubclass(kind, np.random.Generator):
        return generator.bit_generator.state
    if generator is random or (issubclass(kind, random.Random) and kind is not random.SystemRandom):
        return generator.getstate()
    if generator is np.random or issubclass(kind, np.random.RandomState):
        return generator.get_state()
    if torch and issubclass(kind, torch.Generator):
        return generator.get_state()
    return None


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (getattr(generator, "setstate", None) or generator.set_state)(state)


class Generators:
    """The global random generators, and those among `objects`."""

    def __init__(self, objects: Iterable[Any]) -> None:
        torch = sys.modules.get("torch")
        found = [random, np.random, *([torch.default_generator] if torch else []), *objects]
        self._all = list({id(g): g for g in found if _state_of(g) is not None}.values())

    def states(self) -> list[tuple[Any, Any]]:
        return [(each, _state_of(each)) for each in self._all]

    @staticmethod
    def restore(states: list[tuple[Any, Any]]) -> None:
        for generator, state in states:
            _set_state(generator, state)

    def fingerprints(self) -> list[bytes]:
        return [pickle.dumps(s.numpy() if hasattr(s, "numpy") else s) for _, s in self.states()]

    def seed(self, seed: int) -> None:
        """Each gets a stream of its own, but those that are in step stay so."""
        source, seeds = np.random.default_rng(seed), {}  # type: ignore[var-annotated]
        for generator, fingerprint in zip(self._all, self.fingerprints(), strict=True):
            own = seeds.setdefault(fingerprint, int(source.integers(2**32)))
            if isinstance(generator, np.random.Generator):
                _set_state(generator, type(generator.bit_generator)(own).state)
            else:
                (getattr(generator, "manual_seed", None) or generator.seed)(own)
