"""Write docs/api.md from the public names' signatures and docstrings: python scripts/write_api.py

A name's line is the first paragraph of its docstring. An attribute's docstring is the string under
its annotation in the class.
"""

import ast
import inspect
import itertools
import textwrap
from pathlib import Path

import tetens

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
WIDTH = 100
MADE_BY_USERS = ("Basis", "Compound", "Life", "Policy")  # runs return the other classes
INTRODUCTION = """\
# Python reference

These are all the [public names](compatibility.md#what-is-public). Arguments after a `*` are given
by name, and `help(tetens.value)` and its like say more about each. Tables are Polars frames. A
class that is shown without arguments is returned or raised by a run, so you never make one.

This page is written from the docstrings by `python scripts/write_api.py`.

`tetens.__version__` is the installed version, as text."""


def first_paragraph(name, docstring):
    if not docstring:
        raise SystemExit(f"{name} is public, so it needs a docstring")
    return " ".join(inspect.cleandoc(docstring).split("\n\n")[0].split())


def call(name, function):
    """Types are left to the annotations, whose text differs between versions of Python."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("'", '"')


def attributes(cls):
    """The attributes that the class itself annotates, each with its docstring or None."""
    body = ast.parse(inspect.getsource(cls)).body[0].body
    return {
        node.target.id: after.value.value if isinstance(after, ast.Expr) else None
        for node, after in itertools.pairwise([*body, None])
        if isinstance(node, ast.AnnAssign)
    }


def members(cls):
    """Attributes and then methods. Those of a public base class are listed there."""
    found, methods = {}, {}
    for owner in cls.__mro__:
        if owner is not cls and (is_public(owner) or not owner.__module__.startswith("tetens")):
            break
        found = attributes(owner) | found
        for name in vars(owner).keys() - found.keys():
            if name.startswith("_"):
                continue
            member = getattr(cls, name)
            if callable(member):
                methods[call(name, member)] = member.__doc__
            else:
                found[name] = member.__doc__
    listed = [*sorted(found.items()), *sorted(methods.items())]
    return [(name, docstring) for name, docstring in listed if not name.startswith("_")]


def is_public(cls):
    return getattr(tetens, cls.__name__, None) is cls


def entry(path, thing):
    yield f"### {path}"
    if not inspect.isclass(thing) or thing.__name__ in MADE_BY_USERS:
        signature = textwrap.fill(call(path, thing), WIDTH, subsequent_indent="    ")
        yield f"```text\n{signature}\n```"
    line = first_paragraph(path, thing.__doc__)
    if not inspect.isclass(thing):
        yield textwrap.fill(line, WIDTH)
        return
    base = thing.__base__
    if issubclass(thing, Exception):
        line += f" It is a `{base.__name__}`."
    elif is_public(base):
        line += f" It has all the members of [`{base.__name__}`](#tetens{base.__name__.lower()})."
    yield textwrap.fill(line, WIDTH)
    rows = [(name, first_paragraph(f"{path}.{name}", text)) for name, text in members(thing)]
    if rows:
        lines = (f"| `{name}` | " + text.replace("|", r"\|") + " |" for name, text in rows)
        yield "\n".join(["| Member | Gives |", "|---|---|", *lines])


def parts():
    yield INTRODUCTION
    names = {f"tetens.{name}": getattr(tetens, name) for name in tetens.__all__}
    for heading, is_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        yield f"## {heading}"
        for path, thing in names.items():
            if is_kind(thing):
                yield from entry(path, thing)
    for path, module in names.items():
        if inspect.ismodule(module):
            yield f"## {path}"
            yield textwrap.fill(first_paragraph(path, module.__doc__), WIDTH)
            for name in module.__all__:
                yield from entry(f"{path}.{name}", getattr(module, name))


def page():
    return "\n\n".join(parts()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
