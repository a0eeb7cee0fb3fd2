"""Point clouds in PLY. Every element is walked, so that a wrong count is always noticed."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .common import Coordinates, MalformedError, bytes_left, quoted, require_finite
from .ply_header import Element, Header, read_header
from .text import Layout, NumberedLine, numbered_lines, parse_rows

_CONNECTIVITY = ("face", "tristrips", "edge")
_BLOCK_BYTES = 1 << 20


def read_points(path: Path) -> Coordinates:
    with path.open("rb") as stream:
        header = read_header(stream)
        vertex = _vertex_element(header)
        if header.byte_order is None:
            return _read_ascii(stream, header, vertex)
        return _read_binary(stream, header, header.byte_order, vertex)


def _vertex_element(header: Header) -> Element:
    for element in header.elements:
        if element.name.lower() in _CONNECTIVITY and element.count > 0:
            raise MalformedError(
                f"the file is a mesh, with {element.count} {quoted(element.name)} rows; "
                "only point clouds are read, so export its vertices or a sample of it",
                element.line,
            )
    found = [element for element in header.elements if element.name.lower() == "vertex"]
    if len(found) != 1:
        raise MalformedError(f"the header needs one vertex element but has {len(found)}")
    if found[0].count == 0:
        raise MalformedError("the file holds no points", found[0].line)
    return found[0]


def _scalar_names(element: Element) -> list[str]:
    return [prop.name.lower() for prop in element.properties if prop.length_type is None]


def _axes(vertex: Element) -> list[int]:
    """Where x, y and, if it is there, z come among the properties that are not lists."""
    names = _scalar_names(vertex)
    if (names.count("x"), names.count("y")) != (1, 1) or names.count("z") > 1:
        raise MalformedError("a vertex needs the properties x, y and z, once each", vertex.line)
    return [names.index(axis) for axis in "xyz" if axis in names]


def _read_ascii(stream: BinaryIO, header: Header, vertex: Element) -> Coordinates:
    layout = Layout(None, [quoted(name) for name in _scalar_names(vertex)], _axes(vertex))
    size = bytes_left(stream)
    with io.TextIOWrapper(stream, encoding="latin-1") as text:
        lines = numbered_lines(text, header.lines + 1)
        for element in header.elements:
            if not element.properties:
                continue
            if element.count > size:
                raise element.truncated(f"only {size} bytes follow the header")
            rows: Iterator[NumberedLine] = islice(lines, element.count)
            if element is vertex:
                if vertex.has_lists:
                    rows = (_without_lists(row, vertex) for row in rows)
                points = parse_rows(rows, layout)
                found = len(points)
            else:
                found = sum(1 for _ in rows)
            if found < element.count:
                raise element.truncated(f"the data ends after {found}")
        if extra := next(lines, None):
            raise MalformedError("the file has more rows than its header promises", extra[0])
    return points


def _without_lists(line: NumberedLine, element: Element) -> NumberedLine:
    number, text = line
    words, scalars, at = text.split(), [], 0
    try:
        for prop in element.properties:
            if prop.length_type is None:
                scalars.append(words[at])
            else:
                at += abs(int(words[at]))
            at += 1
    except (IndexError, ValueError):
        at = -1
    if at != len(words):
        raise MalformedError("the row does not match the header's properties", number)
    return number, " ".join(scalars)


def _read_binary(stream: BinaryIO, header: Header, order: str, vertex: Element) -> Coordinates:
    axes = _axes(vertex)
    for element in header.elements:
        # The size with every list empty.
        codes = "".join(prop.length_type or prop.type for prop in element.properties)
        least, left = element.count * struct.calcsize(order + codes), bytes_left(stream)
        if least > left:
            raise element.truncated(f"they need {least} bytes and {left} are left")
        rows = stream
        if element.has_lists:
            rows = _read_without_lists(stream, element, order)
        if element is vertex:
            points = _read_columns(rows, vertex, order, axes)
        elif not element.has_lists:
            stream.seek(least, io.SEEK_CUR)
    left = bytes_left(stream)
    if left > 2 or stream.read() not in (b"", b"\n", b"\r\n"):
        raise MalformedError(f"the file has {left} bytes more than its header promises")
    require_finite(points, "vertex")
    return points


def _read_columns(rows: BinaryIO, element: Element, order: str, columns: list[int]) -> Coordinates:
    codes = [prop.type for prop in element.properties if prop.length_type is None]
    record = np.dtype([(str(at), order + code) for at, code in enumerate(codes)])
    step = max(1, _BLOCK_BYTES // record.itemsize)
    values = np.empty((element.count, len(columns)))
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN raises this flag.
        for start in range(0, element.count, step):
            part = values[start : start + step]
            block = np.frombuffer(rows.read(len(part) * record.itemsize), record)
            for axis, column in enumerate(columns):
                part[:, axis] = block[str(column)]
    return values


def _read_without_lists(stream: BinaryIO, element: Element, order: str) -> BinaryIO:
    """Step through rows of varying length, and return them with their lists cut out."""
    fields = [
        (
            struct.calcsize(order + prop.type),
            struct.Struct(order + prop.length_type) if prop.length_type else None,
        )
        for prop in element.properties
    ]
    scalars = io.BytesIO()
    left = bytes_left(stream)
    for row in range(element.count):
        for size, length_format in fields:
            width = length_format.size if length_format else size
            left -= width
            if left < 0:
                raise element.truncated(f"the data ends after {row}")
            if length_format is None:
                scalars.write(stream.read(width))
                continue
            (length,) = length_format.unpack(stream.read(width))
            left -= length * size
            if length < 0 or left < 0:
                raise element.truncated(f"row {row} has a list of {length} that does not fit")
            stream.seek(length * size, io.SEEK_CUR)
    scalars.seek(0)
    return scalars
