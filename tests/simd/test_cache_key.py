"""All that goes into a kernel lies in `COMPILED_PACKAGES`.

The cache's key is made from their sources. A function or a constant that a kernel took from
anywhere else could change, and the old machine code would still run. The sources are only read
here, so that nothing has to be compiled and no branch is missed.
"""

import ast
import importlib
from collections import defaultdict
from pathlib import Path

import pytest
from support.cases import ROOT

from hpcipm.simd import Kernel
from hpcipm.simd.compiler import COMPILED_PACKAGES

MAKERS = {"Kernel", "traced", "fused", "inlined", "outlined"}


def expressions(node):
    """All parts of a definition but its annotations and the errors it raises: they make no code."""
    yield node
    for field, value in ast.iter_fields(node):
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, ast.AST) and field not in ("annotation", "returns", "exc"):
                yield from expressions(part)


def words(*nodes):
    parts = [part for node in nodes for part in expressions(node)]
    return {getattr(part, "id", None) or getattr(part, "attr", None) for part in parts}


class Sources:
    """Each name's definition, and the ways that lead from one to another."""

    def __init__(self, folder):
        self.trees, self.definitions, self.imports = {}, {}, {}
        self.methods = defaultdict(list)
        for path in folder.rglob("*.py"):
            parts = path.relative_to(folder.parent).with_suffix("").parts
            module = ".".join(parts).removesuffix(".__init__")
            self.trees[module] = ast.parse(path.read_text())
            self._read(module)

    def _read(self, module):
        for node in ast.walk(self.trees[module]):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    self.imports[f"{module}.{alias.asname or alias.name}"] = prefix + alias.name
        for node in self.trees[module].body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                self.definitions[f"{module}.{node.name}"] = module, node
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for name in words(*getattr(node, "targets", None) or [node.target]):
                    self.definitions[f"{module}.{name}"] = module, node
            if isinstance(node, ast.ClassDef) and is_compiled(module) and is_record(node):
                for method in node.body:
                    if isinstance(method, ast.FunctionDef):
                        self.methods[method.name].append((module, method))

    def made(self):
        """The statements that make a kernel, or something for kernels to call."""
        for module, tree in self.trees.items():
            for node in tree.body:
                parts = list(expressions(node))
                calls = [part.func for part in parts if isinstance(part, ast.Call)]
                calls += [d for part in parts for d in getattr(part, "decorator_list", ())]
                if words(*calls) & MAKERS:
                    yield module, node

    def _origin(self, module, node):
        """The full name of a name or an attribute, where it is defined."""
        if isinstance(node, ast.Attribute):
            owner = self._origin(module, node.value)
            name = f"{owner}.{node.attr}"
        else:
            name = f"{module}.{getattr(node, 'id', None)}"
        while self.imports.get(name, name) != name:
            name = self.imports[name]
        return name

    def reached(self):
        """Kernels get systems and fluxes as arguments, so all of the equations count as called.

        An attribute may be the method of that name of any record.
        """
        waiting, seen = list(self.made()), set()
        waiting += [item for name, item in self.definitions.items() if ".equations." in name]
        while waiting:
            module, node = item = waiting.pop()
            if item in seen:
                continue
            seen.add(item)
            for part in expressions(node) if is_compiled(module) else ():
                if isinstance(part, ast.Attribute):
                    waiting += self.methods[part.attr]
                if found := self.definitions.get(self._origin(module, part)):
                    waiting.append(found)
        return seen

    def strays(self):
        return {f"{m}, line {node.lineno}" for m, node in self.reached() if not is_compiled(m)}


def is_compiled(module):
    return module.partition(".")[2].partition(".")[0] in COMPILED_PACKAGES


def is_record(node):
    """Whether a kernel could be given an object of this class."""
    return "NamedTuple" in words(*node.bases) or "dataclass" in words(*node.decorator_list)


@pytest.fixture(scope="module")
def sources():
    return Sources(ROOT / "hpcipm")


def test_kernels_and_all_that_they_reach_lie_in_the_compiled_packages(sources):
    assert not sources.strays()


def test_the_search_finds_every_kernel_of_the_compiled_packages(sources):
    found = {(module, getattr(node, "name", None)) for module, node in sources.made()}
    kernels = {
        (value._function.__module__, value._name)
        for module in filter(is_compiled, sources.trees)
        for value in vars(importlib.import_module(module)).values()
        if isinstance(value, Kernel)
    }
    assert kernels
    assert kernels <= found


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("outputs/a", "@Kernel\ndef f(x): pass"),
        ("outputs/a", "f = simd.traced(abs)"),
        ("scheme/a", "from hpcipm.mesh.far import g\n@Kernel\ndef f(x): g(x)"),
        ("scheme/a", "from hpcipm.mesh import far\nC = 2 * far.LIMIT\n@fused\ndef f(x): x * C"),
        ("scheme/a", "from hpcipm.mesh import g\ndef h(x): g(x)\n@traced\ndef f(x): h(x)"),
        (
            "scheme/a",
            "from hpcipm.mesh import g\nclass R(NamedTuple):\n def m(self): g(1)\n"
            "@inlined\ndef f(r): r.m()",
        ),
        ("equations/a", "from hpcipm.mesh import g\ndef flux(w): g(w)"),
    ],
    ids=["kernel", "traced", "call", "constant", "helper", "method", "flux"],
)
def test_the_search_finds_a_stray(file, text):
    far = {
        "mesh/far": "LIMIT = 1\ndef g(x): pass",
        "mesh/__init__": "from hpcipm.mesh.far import g",
    }
    for name, content in (far | {file: text}).items():
        path = Path("hpcipm", f"{name}.py")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    assert len(Sources(Path("hpcipm")).strays()) == 1
