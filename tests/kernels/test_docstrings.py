"""A kernel that another module calls says what each of its arguments is."""

import ast
import re
from pathlib import Path

import cohort

PACKAGE = Path(cohort.__file__).parent


def used_names(tree):
    """Yield the dotted name of everything that a module takes from the kernels."""
    imported = {
        alias.asname or alias.name: f"{node.module}.{alias.name}"
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cohort.kernels")
        for alias in node.names
    }
    yield from imported.values()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported:
            yield f"{imported[node.value.id]}.{node.attr}"


def is_instruction(node):
    """Its arguments are numba's. The docstring shows how kernels call it."""
    return any(ast.unparse(each).startswith("instruction(") for each in node.decorator_list)


def test_every_argument_is_described():
    trees = {path: ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
    used = {name for tree in trees.values() for name in used_names(tree)}
    functions = {
        name: node
        for path, tree in trees.items()
        for node in tree.body
        if isinstance(node, ast.FunctionDef)
        and not is_instruction(node)
        and (name := ".".join([*path.relative_to(PACKAGE.parent).with_suffix("").parts, node.name]))
        in used
    }
    assert len(functions) > 100
    lacking = [
        f"{name}: {argument.arg}"
        for name, node in functions.items()
        for argument in node.args.args + node.args.kwonlyargs
        if not re.search(rf"\b{argument.arg}\b", ast.get_docstring(node) or "")
    ]
    assert lacking == []
