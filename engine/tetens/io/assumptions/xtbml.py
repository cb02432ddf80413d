"""XTbML, the XML format of the Society of Actuaries' tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tetens.errors import InputError
from tetens.io.assumptions.soa import Block, SoaFile, make_block
from tetens.io.cells import Cell, shorten

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def read_xtbml(content: str, name: str) -> SoaFile:
    root = _parse(content, name)
    tables = root.findall("{*}Table")
    if not tables:
        raise InputError(f"{name}: this XML has no <Table>; give an XTbML file")
    about = [
        _text(root, f"ContentClassification/{{*}}{tag}")
        for tag in ("TableIdentity", "TableName", "ContentType", "Comments")
    ]
    blocks = tuple(_block(table, f"{name}, block {n}") for n, table in enumerate(tables, 1))
    identity, title, content_type, comments = about
    return SoaFile(name, identity, title, content_type, comments, blocks)


def _parse(content: str, name: str) -> Element:
    from xml.etree import ElementTree

    # The parser gets the very text that is searched here, so no encoding can hide an entity.
    if "<!ENTITY" in content:
        raise InputError(f"{name}: XML that declares entities is not read; remove its DOCTYPE")
    try:
        return ElementTree.fromstring(content.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{name}: the XML is damaged ({error}); download it again") from None


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext("{*}" + path, "").split())


def _block(table: Element, name: str) -> Block:
    # The declared ranges and increments are often wrong, so only the values' own labels count.
    axes = tuple(_text(axis, "AxisName") for axis in table.findall("{*}MetaData/{*}AxisDef"))
    entries = []
    for axis in table.findall("{*}Values/{*}Axis"):
        outer = axis.get("t")
        for value in axis.findall(".//{*}Y"):
            inner = value.get("t", "")
            row, column = (inner, "1") if outer is None else (outer, inner)
            place = f"{name}, row {shorten(row)}, column {shorten(column)}"
            entries.append((row, column, Cell((value.text or "").strip(), place)))
    description = _text(table, "MetaData/{*}TableDescription")
    return make_block(name, description, axes, _text(table, "MetaData/{*}ScalingFactor"), entries)
