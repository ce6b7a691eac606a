"""Classes from a user's own package, named as ``module:Class``.

To import a module is to run it, and the name may come from somebody else's scenario or recording.
So the source is read first, and a module is imported only if that shows a class of the right kind.
"""

import ast
import importlib
import importlib.machinery
import inspect
import logging
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from radiotrack.errors import InputError

_MOST_MODULES = 200
_NOT_FOUND = "install it, or put its folder on PYTHONPATH"
_STANDARD = ast.__file__.removesuffix("ast.py")
_NOT_EVIDENCE = {"radiotrack.tracker.system"} | {
    f"radiotrack.{each}.base" for each in ("tracking", "planners", "measurement")
}
"""The interfaces: what they declare, a class has not thereby defined."""

_GIVEN: dict[str, type[Any]] = {}
"""Classes that were given as themselves, and may have no module to be imported from."""

_log = logging.getLogger(__name__)


def find_class(name: str, methods: Sequence[str] = (), kind: str = "class") -> type[Any]:
    """The class that ``module:Class`` names, which has these methods.

    Args:
        kind: What messages call such a class.
    """
    if name in _GIVEN and _has(_GIVEN[name], methods):
        return _GIVEN[name]
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), attribute)):
        raise InputError(f"cannot load {name!r}: expected module:Class")
    refusal = InputError(f"{name!r} is no {kind}: expected a class with {', '.join(methods)}")
    if module not in sys.modules and module.partition(".")[0] != "radiotrack":
        spec = _find_spec(module)
        if spec is None:
            raise InputError(f"cannot load {name!r}: No module named {module!r}; {_NOT_FOUND}")
        if "__main__" in module.split(".") or not members(name).issuperset(methods):
            raise refusal
        _log.warning("loading the %s %s, which runs %s", kind, name, spec.origin)
    try:
        found = getattr(importlib.import_module(module), attribute)
    except ImportError as error:
        raise InputError(f"cannot load {name!r}: {error}; {_NOT_FOUND}") from None
    except Exception as error:  # whatever the user's module raises
        raise InputError(f"cannot load {name!r}: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and _has(found, methods)):
        raise refusal
    return found


def own_tracker(name: str) -> type[Any]:
    """The tracker that ``module:Class`` names."""
    found = find_class(name, ("predict", "update"), "tracker")
    try:
        inspect.signature(found).bind(gate_probability=None)
    except TypeError as error:
        raise InputError(f"{name!r} must take gate_probability alone: {error}") from None
    except ValueError:
        pass  # a compiled class has no signature
    return found


def own_class(name: str, base: type[Any], method: str) -> type[Any]:
    """The subclass of ``base`` that ``module:Class`` names, with a ``method`` of its own."""
    found = find_class(name, (method,), base.__name__.lower())
    if not issubclass(found, base) or inspect.isabstract(found):
        raise InputError(f"expected {name!r} to be a subclass of {base.__name__} with {method}")
    return found


def named(value: Any) -> Any:
    """With each class in it as ``module:Class``, by which this process can then find it."""
    if isinstance(value, type):
        _GIVEN[name := f"{value.__module__}:{value.__name__}"] = value
        return name
    if isinstance(value, dict):
        return {key: named(each) for key, each in value.items()}
    has_class = isinstance(value, list | tuple) and any(isinstance(e, type) for e in value)
    return [named(each) for each in value] if has_class else value


def members(name: str) -> set[str]:
    """What ``module:Class`` and its bases may define, going by their source. None of it is run."""
    module, _, attribute = name.partition(":")
    reader = _SourceReader()
    reader.follow(module, [attribute])
    return reader.members


def _has(found: type[Any], methods: Sequence[str]) -> bool:
    """Allowing for methods that an instance is given, or hands on to another object."""
    code = getattr(found.__init__, "__code__", None)
    assigned = code.co_names if code else ()
    return hasattr(found, "__getattr__") or all(hasattr(found, m) or m in assigned for m in methods)


def _find_spec(module: str) -> importlib.machinery.ModuleSpec | None:
    """As ``importlib.util.find_spec``, which would import the packages above the module."""
    parent, _, last = module.rpartition(".")
    if not parent:
        return getattr(sys.modules.get(module), "__spec__", None) or next(
            filter(None, (finder.find_spec(module, None) for finder in sys.meta_path)), None
        )
    above = _find_spec(parent)
    if above is None or above.submodule_search_locations is None:
        return None
    # Under its last name alone, since a namespace package looks for its parent among those loaded.
    spec = importlib.machinery.PathFinder.find_spec(last, list(above.submodule_search_locations))
    if spec is not None and spec.loader is None:
        spec.submodule_search_locations = vars(spec.submodule_search_locations)["_path"]
    return spec


class _SourceReader:
    """Follows a name through imports, aliases, bases and factories, and gathers what it defines."""

    def __init__(self) -> None:
        self.members: set[str] = set()
        self._trees: dict[str, ast.Module | None] = {}
        self._followed: set[tuple[str, ...]] = set()

    def follow(self, module: str, path: Sequence[str]) -> None:
        """Take in ``module.path[0].path[1]``, and so on."""
        if not path or (module, *path) in self._followed or len(path) > 16:
            return
        self._followed.add((module, *path))
        tree = self._tree(module)
        if tree is None:
            return
        name, *rest = path
        self.follow(f"{module}.{name}", rest)
        for statement in _statements(tree):
            match statement:
                case ast.ClassDef() | ast.FunctionDef() if statement.name == name:
                    self._definition(module, statement)
                case ast.FunctionDef(name="__getattr__"):  # a package that imports lazily
                    for submodule in _mentioned(tree):
                        self.follow(f"{module}.{submodule}", path)
                case ast.Assign() | ast.AnnAssign() if name in _assigned(statement):
                    self._expression(module, statement)
                case ast.Import() | ast.ImportFrom():
                    self._imported(module, statement, path)

    def _imported(
        self, module: str, node: ast.Import | ast.ImportFrom, path: Sequence[str]
    ) -> None:
        for alias in node.names:
            if isinstance(node, ast.Import):
                if alias.asname == path[0]:
                    self.follow(alias.name, path[1:])
                elif not alias.asname and alias.name.partition(".")[0] == path[0]:
                    self.follow(path[0], path[1:])
            elif alias.name == "*" or (alias.asname or alias.name) == path[0]:
                spec = _find_spec(module)
                above = module.split(".") + [""] * bool(spec and spec.submodule_search_locations)
                source = [*above[: -node.level or 0], *filter(None, [node.module])]
                first = path[0] if alias.name == "*" else alias.name
                self.follow(".".join(source), [first, *path[1:]])

    def _definition(self, module: str, node: ast.ClassDef | ast.FunctionDef) -> None:
        own = set(_assigned(node))
        if isinstance(node, ast.FunctionDef) or "__getattr__" in own:
            self._expression(module, node)  # a factory, or a wrapper of whatever it mentions
        else:
            for part in (*node.bases, *node.decorator_list, *node.keywords):
                self._expression(module, part)
        if module not in _NOT_EVIDENCE:
            self.members |= own

    def _expression(self, module: str, expression: ast.AST) -> None:
        for node in ast.walk(expression):
            if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
                path = ast.unparse(node).split(".")
                if all(part.isidentifier() for part in path):
                    self.follow(module, path)
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    self._imported(module, node, [alias.asname or alias.name])
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                self.members.add(node.value)  # as in type(name, bases, {"predict": ...})

    def _tree(self, module: str) -> ast.Module | None:
        if module not in self._trees and sum(map(bool, self._trees.values())) < _MOST_MODULES:
            self._trees[module] = self._parsed(module)
        return self._trees.get(module)

    def _parsed(self, module: str) -> ast.Module | None:
        spec = _find_spec(module) if module else None
        # No system or tracker is in the standard library, but a user's module may shadow it.
        if spec is None or str(spec.origin).startswith(_STANDARD + module.partition(".")[0]):
            return None
        if not spec.has_location or not hasattr(spec.loader, "get_data"):
            return ast.Module([], [])
        try:
            data = spec.loader.get_data(spec.origin)  # type: ignore[union-attr]
            if str(spec.origin).endswith(".py"):
                return ast.parse(data, str(spec.origin))
        except (OSError, SyntaxError, ValueError) as error:
            raise InputError(f"cannot load {module!r}: {error}") from None
        if re.search(b"radiotrack|gate_probability", data):  # compiled, so its words must do
            self.members |= {word.decode() for word in re.findall(rb"[a-z_]{4,}", data)}
        return None


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Those of a module, within ``if``, ``try`` and ``with`` too."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, ast.ClassDef | ast.FunctionDef | ast.expr):
            yield from _statements(child)


def _assigned(node: ast.AST) -> Iterator[str]:
    """The functions, variables and attributes that are set anywhere in it."""
    for each in ast.walk(node):
        match each:
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                yield name
            case ast.Attribute(attr=name, ctx=ast.Store()):
                yield name


def _mentioned(tree: ast.Module) -> set[str]:
    """Whatever in it may name one of its submodules."""
    texts = (
        each.module if isinstance(each, ast.ImportFrom) else getattr(each, "value", None)
        for each in ast.walk(tree)
    )
    return {t.lstrip(".") for t in texts if isinstance(t, str) and re.fullmatch(r"[\w.]*\w", t)}
