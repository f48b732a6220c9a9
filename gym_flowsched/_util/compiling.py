"""numba compilation with a cache that is never stale and never required."""

import contextlib
import functools
import gc
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, cgutils, event
from numba.extending import intrinsic

from gym_flowsched._util.checkout import OUTSIDE, PACKAGE

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORTED_MODULE = re.compile(rb"^from gym_flowsched\.([\w.]+) import", re.MULTILINE)
_jit: Any = functools.partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays. It releases the GIL."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a `kernel` that only other compiled code calls, and that is merged into it."""
    jit = _jit(_nrt=False, forceinline=True, no_cpython_wrapper=True)
    return cast(Function, jit(function))


def pasted(function: Function) -> Function:
    """An `inlined` function that numba copies into its callers before it compiles anything.

    Compiling takes about a quarter of a second for each function that is handed a whole `Model`
    and `World`. This spares that for a short one; others take only the arrays that they use.
    """
    return cast(Function, _jit(_nrt=False, inline="always")(function))


def entry_point(function: Function, *arguments: Any) -> Function:
    """The machine code for arguments of these types, which it then takes without checking.

    Working out the types of twenty arrays takes longer than a slot does.
    """
    return cast(Any, function).compile(tuple(map(numba.typeof, arguments)))


def _prefetch(typing_context: Any, record: Any) -> Any:
    """In compiled code, `prefetch(record)` starts loading a record into the processor's cache."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(arguments[0], cgutils.voidptr_t)
        values = [address, *map(cgutils.int32_t, (1, 3, 1))]  # to write, to keep, as data
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0"), values
        )

    return numba.void(record), emit


prefetch: Any = intrinsic(_prefetch)


def _compile(function: Function, _nrt: bool = True) -> Function:
    # numba checks only the function's own file for changes, though the machine code includes its
    # callees. The cache file is named after __qualname__, so a digest there covers them too.
    function.__qualname__ += f"_{source_digest()}"
    dispatcher = _jit(nogil=True, _nrt=_nrt)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder for the cache
        dispatcher._cache = _OptionalCache(function)  # where cache=True puts numba's own
    return cast(Function, dispatcher)


class _OptionalCache(caching.FunctionCache):
    """numba's cache, but a damaged file is compiled again, and a failed write is left out."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            self._empty_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # numba writes the index first, which may now name an old file of other machine code.
            self._empty_index()

    def _empty_index(self) -> None:
        with contextlib.suppress(OSError):
            self.flush()


@functools.cache
def source_digest() -> str:
    """A digest of all compiled sources, and of the modules whose constants they may build in."""
    texts = {name: path.read_bytes() for name, path in _modules().items()}
    sources = {name for name, text in texts.items() if b"compiling import" in text}
    imported = {each.decode() for name in sources for each in _IMPORTED_MODULE.findall(texts[name])}
    whole = b"".join(texts.get(name, b"") for name in sorted(sources | imported))
    return hashlib.sha256(whole).hexdigest()[:10]


def _modules() -> dict[str, Path]:
    """The package's files by dotted name."""
    folders = [(PACKAGE, PACKAGE), *((folder.parent, folder) for folder in OUTSIDE.values())]
    return {
        ".".join(path.relative_to(root).with_suffix("").parts): path
        for root, folder in folders
        for path in folder.rglob("*.py")
    }


class _WhileCompiling(event.Listener):
    """Tells the user once, and rests the garbage collector, which would take a tenth of the time.

    numba sends this event only when it finds nothing in its cache, and holds a lock meanwhile.
    """

    told = False
    _paused_for: Any = None

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("gym_flowsched"):
            return
        if gc.isenabled():
            gc.disable()
            self._paused_for = dispatcher
        if not self.told:
            self.told = True
            logging.getLogger(__name__).info(
                "Compiling for this machine. This takes some seconds; later runs use the cache."
            )

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())
