"""A name for what an object is and does, which changes with its values and with its code.

A user's model may be defined in a module, a script or a notebook, so there may be no file to read,
and a file may be newer than what was imported from it. We follow the objects instead: from an
instance to its class, from a class to its methods, and from their bytecode to each global that it
reads. The way ends at hkc, at the standard library, and at installed packages, whose files count.
"""

import copyreg
import dis
import hashlib
import site
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_OURS = ("hkc_core", "pipeline", "flows")
_PLAIN = (type(None), bool, int, float, complex, str, bytes)


def is_added(kind: type) -> bool:
    """Whether a class is defined outside hkc, so that hkc's own fingerprint says nothing of it."""
    return kind.__module__.partition(".")[0] not in _OURS


def definition(thing: object, with_state: bool = True) -> str:
    """The same in every process of one Python version. Comments and places in a file do not count.

    Without state it has only code and constants, and nothing that running the code may change.
    """
    hasher, waiting = hashlib.sha256(), [thing]
    seen: dict[int, tuple[int, object]] = {}  # Each is kept alive, so that its id stays its own.
    while waiting:
        thing = waiting.pop()
        if not (with_state or _is_fixed(thing)):
            continue
        if type(thing) in _PLAIN:
            hasher.update(ascii(thing).encode() + b"\0")
        elif id(thing) in seen:
            hasher.update(b"@%d\0" % seen[id(thing)][0])
        else:
            if not isinstance(thing, tuple | frozenset):  # Python shares equal ones by chance.
                seen[id(thing)] = len(seen), thing
            parts = _parts(thing, with_state)
            hasher.update(b"(%d\0" % len(parts))
            waiting += parts
    return hasher.hexdigest()[:32]


def _is_fixed(thing: object) -> bool:
    kinds = (*_PLAIN[1:], tuple, frozenset, type, ModuleType, CodeType, FunctionType, property)
    return isinstance(thing, kinds) or _wrapped_by(thing) is not None


def _parts(thing: Any, with_state: bool) -> list[object]:
    if name := _name_in_a_library(thing):
        return [name]
    match thing:
        case ModuleType():
            return [*_members(thing)]
        case type():
            return [thing.__qualname__, thing.__bases__, *_members(thing)]
        case FunctionType():
            defaults = thing.__defaults__, tuple((thing.__kwdefaults__ or {}).items())
            return [thing.__code__, defaults, vars(thing), *_read_by(thing, with_state)]
        case CodeType():
            names = thing.co_names, thing.co_varnames, thing.co_argcount, thing.co_flags
            return [thing.co_code, thing.co_consts, thing.co_exceptiontable, *names]
        case property():
            return [thing.fget, thing.fset]
        case list() | tuple():
            return [type(thing), *thing]
        case set() | frozenset():  # Their order differs between processes.
            return [type(thing), *sorted(thing, key=repr)]
        case Mapping():
            return [type(thing), *thing.items()]
    if (wrapped := _wrapped_by(thing)) is not None:
        return [type(thing), wrapped]
    return [type(thing), *_state(thing)]


def _wrapped_by(thing: object) -> object:
    """The function inside a class method, a cache or a compiled kernel."""
    if isinstance(thing, classmethod | staticmethod):
        return thing.__func__
    return getattr(thing, "__dict__", {}).get("__wrapped__")


def _members(owner: type | ModuleType) -> Iterator[tuple[str, object]]:
    """Without Python's own bookkeeping, which has paths and line numbers."""
    for name, member in vars(owner).items():
        if callable(member) or not name.startswith(("__", "_abc_")):
            yield name, member


def _read_by(function: FunctionType, with_state: bool) -> Iterator[object]:
    """The variables around it, its globals, and the modules that it imports when it is called."""
    steps = [step for step in _steps(function.__code__) if step.opname != "EXTENDED_ARG"]
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    state = set() if with_state else written
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not yet assigned.
            yield None if name in state else cell.cell_contents
    for at, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval not in state:
            yield function.__globals__.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            level, names = steps[at - 2].argval, steps[at - 1].argval
            with suppress(ImportError):
                yield __import__(step.argval, function.__globals__, None, names, level)


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _state(thing: Any) -> list[object]:
    """What pickle would save. A lock or an open file has nothing of the kind."""
    reducer = copyreg.dispatch_table.get(type(thing))
    try:
        parts = reducer(thing) if reducer else thing.__reduce_ex__(4)
    except Exception:  # Each class refuses in its own way.
        return [getattr(thing, "__dict__", None)]
    if isinstance(parts, str):
        return [parts]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _name_in_a_library(thing: Any) -> str | None:
    """For a module of a library, or a class or function that one has under that name."""
    if isinstance(thing, ModuleType):
        module, name = thing.__name__, ""
    elif isinstance(thing, type | FunctionType):
        module, name = thing.__module__ or "", thing.__qualname__
        # What `exec` defines claims to be built in, and a closure has values of its own.
        if getattr(sys.modules.get(module), name, None) is not thing:
            return None
    else:
        return None
    library = _library(module.partition(".")[0])
    return library and f"{library}:{module}:{name}"


@cache
def _library(package: str) -> str | None:
    """A name for the code of a package, unless it is the user's own."""
    if package in _OURS or package in sys.stdlib_module_names:
        return package
    module = sys.modules.get(package)
    file = Path(
        getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    )
    sites = *site.getsitepackages(), site.getusersitepackages()
    home = next(filter(file.is_relative_to, sites), None)
    if package.startswith("__") or not home:
        return None
    hasher = hashlib.sha256(str(getattr(module, "__version__", "")).encode())
    for path in sorted(Path(home, package).rglob("*.py")) or filter(Path.is_file, [file]):
        hasher.update(path.read_bytes())
    return hasher.hexdigest()
