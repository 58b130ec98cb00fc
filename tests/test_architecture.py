"""The layout of docs/code.md, checked on the source: every import counts, wherever it stands."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MOST_MODULES = 14  # in one folder, its __init__.py aside

# Each package, and each folder or module in it, may import only those that come after it.
ORDER = {
    "ocp": """__main__ cli studies problem integers compiled solving simulating solution simulation
        steady plots files display results diagnosis modelling inputs formulas table_reads wording
        version""",
    "discretize": """codegen sensitivity sequential simulation refinement scaling guesses
        transcription trajectories invariants poles node bounds model delays sampled branches mesh
        vectorize symbolic""",
    "solvers": """stagewise correction sensitivity quadratic solve routing sqp penalty qp restarts
        ipm globalisation termination forms nl linalg interrupt memory result settings problem""",
}
# A named tuple's public methods, and what executors offer in no other way. Each has a fallback.
NOT_OURS = {"_asdict", "_fields", "_make", "_replace"} | {"_client", "_max_workers", "_mp_context"}


def parsed(files):
    """Syntax trees by dotted name, in which a package is "name.__init__"."""
    return {path[:-3].replace("/", "."): ast.parse(text) for path, text in files.items()}


def imports(trees):
    """Each import of our own code, as (importer, module, name taken from it or None)."""

    def module(dotted):
        return next((each for each in (dotted, f"{dotted}.__init__") if each in trees), None)

    for importer, tree in trees.items():
        for node in ast.walk(tree):
            found = []
            if isinstance(node, ast.Import):
                found = [(module(each.name), None) for each in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importer.split(".")[: -node.level] if node.level else []
                source = ".".join(filter(None, [*base, node.module]))
                for each in node.names:
                    inner = module(f"{source}.{each.name}")
                    found.append((inner, None) if inner else (module(source), each.name))
            yield from ((importer, target, name) for target, name in found if target)


def upward_imports(trees):
    rank = [
        f"{top}.{part}" for top, parts in ORDER.items() for part in ["__init__", *parts.split()]
    ]
    part = {name: ".".join(name.split(".")[:2]) for name in trees}
    if unplaced := sorted(set(part.values()) - set(rank)):
        return [f"{each} has no place in ORDER" for each in unplaced]
    return [
        f"{importer} imports {target}"
        for importer, target, _ in imports(trees)
        if rank.index(part[target]) < rank.index(part[importer])
    ]


def imports_past_a_face(trees):
    def offered(face):
        lists = [a for a in trees[face].body if ast.unparse(a).startswith("__all__ =")]
        return ast.literal_eval(lists[0].value) if lists else []

    faces = {name: offered(name) for name in trees if name.partition(".")[2] == "__init__"}
    return [
        f"{importer} imports {name or 'all'} of {target}"
        for importer, target, name in imports(trees)
        if importer.split(".")[0] != target.split(".")[0] and name not in faces.get(target, [])
    ]


def cycles(trees):
    graph = TopologicalSorter()
    for importer, target, _ in imports(trees):
        # Importing a module first runs the __init__.py of each folder that is entered on the way.
        steps = target.split(".")
        folders = [".".join(steps[:i]) + "." for i in range(1, len(steps))]
        entered = [f"{each}__init__" for each in folders if not importer.startswith(each)]
        graph.add(importer, target, *entered)
    try:
        graph.prepare()
    except CycleError as error:
        return [" <- ".join(error.args[1])]
    return []


def crowded_folders(trees):
    counts = Counter(name.rpartition(".")[0] for name in trees if not name.endswith("__init__"))
    return [f"{folder} has {n} modules" for folder, n in counts.items() if n > MOST_MODULES]


def is_private(name):
    return isinstance(name, str) and name[:1] == "_" and name[-2:] != "__" and name not in NOT_OURS


def private_reads(trees):
    """A private attribute must be the module's own, and belong to an object of one of its classes.

    Such an object is `self`, the class itself, or an argument that is annotated with the class.
    """
    faults = [f"{a} imports {name}" for a, _, name in imports(trees) if is_private(name)]
    for module, tree in trees.items():
        nodes = list(ast.walk(tree))
        classes = {each.name for each in nodes if isinstance(each, ast.ClassDef)}
        owners = {"self", "cls", *classes}
        own, uses = set(), []
        for node in nodes:
            match node:
                case ast.arg(arg=name, annotation=ast.AST() as kind):
                    if classes & set(ast.unparse(kind).split(" | ")):
                        owners.add(name)
                case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                    own.add(name)
                case ast.Attribute(value=owner, attr=name):
                    uses.append((ast.unparse(owner), name) if is_private(name) else None)
                    if isinstance(node.ctx, ast.Store):
                        own.add(name)
                case ast.Call(
                    func=ast.Name(id="getattr" | "hasattr" | "setattr"),
                    args=[owner, ast.Constant(value=name), *_],
                ) if is_private(name):
                    uses.append((ast.unparse(owner), name))
        faults += [
            f"{module} uses {owner}.{name}"
            for owner, name in filter(None, uses)
            if owner not in owners or name not in own
        ]
    return faults


@pytest.fixture(scope="module")
def source():
    paths = [path for package in ORDER for path in (ROOT / package).rglob("*.py")]
    return parsed({a.relative_to(ROOT).as_posix(): a.read_text("utf-8") for a in paths})


@pytest.mark.parametrize(
    "check", [upward_imports, imports_past_a_face, cycles, crowded_folders, private_reads]
)
def test_the_source_keeps_to_the_layout(check, source):
    assert check(source) == []


EMPTY = dict.fromkeys(["ocp/__init__.py", "ocp/solution.py", "solvers/ipm/solver.py"], "")
EMPTY["solvers/__init__.py"] = "__all__ = ['NLP']"
LAZY = "def f():\n    from ocp.solution import Solution"
TYPE_ONLY = "if TYPE_CHECKING:\n    from ocp.plots import a"
OWN_X = "class A:\n    def f(self, b: B):\n        self._x = "


@pytest.mark.parametrize(
    ("check", "files", "fault"),
    [
        (upward_imports, {"solvers/solve.py": "import ocp"}, "solvers.solve imports ocp"),
        (upward_imports, {"ocp/plots/a.py": LAZY}, "ocp.plots.a imports ocp.solution"),
        (upward_imports, {"ocp/files/a.py": "from .. import solution"}, "imports ocp.solution"),
        (
            upward_imports,
            {"solvers/forms/a.py": "import solvers.ipm.solver"},
            "imports solvers.ipm",
        ),
        (upward_imports, {"ocp/extras/a.py": ""}, "ocp.extras has no place"),
        (imports_past_a_face, {"ocp/cli.py": "from solvers.ipm.solver import NLP"}, "NLP of"),
        (imports_past_a_face, {"ocp/cli.py": "from solvers import Filter"}, "Filter of"),
        (cycles, {"ocp/plots/a.py": "import ocp.plots.b", "ocp/plots/b.py": TYPE_ONLY}, "plots.b"),
        (crowded_folders, {f"ocp/plots/a{i}.py": "" for i in range(15)}, "ocp.plots has 15"),
        (private_reads, {"ocp/cli.py": "solution._record"}, "solution._record"),
        (private_reads, {"ocp/cli.py": "getattr(phase, '_key', phase)"}, "phase._key"),
        (private_reads, {"ocp/cli.py": OWN_X + "b._x"}, "b._x"),
        (private_reads, {"ocp/cli.py": OWN_X + "self._inherited"}, "self._inherited"),
        (private_reads, {"ocp/cli.py": "from ocp.solution import _helper"}, "imports _helper"),
    ],
)
def test_each_check_finds_its_fault(check, files, fault):
    assert check(parsed(EMPTY)) == []
    (found,) = check(parsed(EMPTY | files))
    assert fault in found
