"""Old names of members and arguments. Classes get them only once a program may need them."""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any

from gateway.compat.table import WORDS


def words_of(module: str) -> dict[str, str]:
    return next((words for key, words in WORDS.items() if f"{module}.".startswith(f"{key}.")), {})


def warn(old: str, new: str) -> None:
    warnings.warn(f"`{old}` is now `{new}`.", DeprecationWarning, stacklevel=3)


def restore_loaded_classes() -> None:
    for path, module in list(sys.modules.items()):
        for thing in list(vars(module).values()) if words_of(path) else ():
            if isinstance(thing, type) and thing.__module__ == path:
                restore_class(thing)


@functools.cache
def restore_class(cls: type) -> None:
    members = dict(vars(cls))
    initializer = getattr(members.get("__init__"), "__code__", None)
    names = {*members, *inspect.get_annotations(cls), *getattr(initializer, "co_names", ())}
    for name, member in members.items():
        is_offered = inspect.isfunction(member) and (name == "__init__" or name[0] != "_")
        if is_offered and (wrapped := with_old_arguments(member, cls.__module__)) is not member:
            setattr(cls, name, wrapped)
    for old, new in words_of(cls.__module__).items():
        if new in names and old not in names:
            setattr(cls, old, _OldMember(old, new))


@functools.cache
def with_old_arguments(function: Callable[..., Any], module: str = "") -> Callable[..., Any]:
    """It takes both, and its signature is the released one."""
    signature, words = inspect.signature(function), words_of(module or function.__module__)
    if not (olds := {new: old for old, new in words.items() if new in signature.parameters}):
        return function

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        for new, old in olds.items():
            if old in keywords:
                warn(old, new)
                keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    released = [p.replace(name=olds.get(p.name, p.name)) for p in signature.parameters.values()]
    vars(wrapper)["__signature__"] = signature.replace(parameters=released)
    return wrapper


class _OldMember:
    def __init__(self, old: str, new: str) -> None:
        self._old, self._new = old, new

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return getattr(owner, self._new, self)
        warn(self._old, self._new)
        return getattr(instance, self._new)

    def __set__(self, instance: object, value: object) -> None:
        warn(self._old, self._new)
        setattr(instance, self._new, value)
