"""The attributes of a TorchScript module, which it keeps outside Python and does not list."""

import io
import pickletools
import sys
import warnings
import weakref
import zipfile
from typing import Any

_names: weakref.WeakKeyDictionary[Any, list[str]] = weakref.WeakKeyDictionary()


def is_scripted(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and issubclass(type(thing), torch.jit.ScriptModule)


def attributes(module: Any) -> dict[str, Any]:
    if module not in _names:
        _names[module] = [word for word in _saved_words(module) if hasattr(module, word)]
    return {name: getattr(module, name) for name in _names[module]}


def _saved_words(module: Any) -> list[str]:
    """The strings in a saved module's pickle, among which is the name of every attribute."""
    saved = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # the user knows that TorchScript is deprecated
        sys.modules["torch"].jit.save(module, saved)
    with zipfile.ZipFile(saved) as archive:
        (name,) = (each for each in archive.namelist() if each.endswith("/data.pkl"))
        operations = pickletools.genops(archive.read(name))
    return [argument for _, argument, _ in operations if isinstance(argument, str)]
