"""mypy reads a bare `np.ndarray` as an array of anything, and has no setting that refuses it."""

import ast
from pathlib import Path

import tetens


def untyped_arrays(source):
    """The lines that name `ndarray`, other than to ask whether a value is one."""
    nodes = list(ast.walk(ast.parse(source)))
    checks = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "isinstance"]
    allowed = {inner for check in checks for inner in ast.walk(check)}
    return [n.lineno for n in nodes if getattr(n, "attr", "") == "ndarray" and n not in allowed]


def test_an_untyped_array_is_found():
    assert untyped_arrays("isinstance(x, np.ndarray)\ndef f(x: list[np.ndarray]): ...") == [2]


def test_every_array_is_typed_by_element():
    found = [
        f"{file}:{line}"
        for file in Path(tetens.__file__).parent.rglob("*.py")
        for line in untyped_arrays(file.read_text(encoding="utf-8"))
    ]
    assert not found, "use Floats, Flags or the like: see CONTRIBUTING.md"
