"""Rows of small dense matrices in few bytes. Each row has a scale of its own, so that 16-bit integers can hold it."""

from typing import Any, NamedTuple

import numpy as np

from fem.linear.vectors import LANES, load, load_as, load_part, total
from fem.runtime.jit import kernel
from fem.runtime.native import at

_LARGEST = 32767.0  # of a row's stored numbers


class Strips(NamedTuple):
    """An entry is its stored number times the scale of its row. The numbers have room for a register at their end."""

    numbers: np.ndarray
    scales: np.ndarray


def empty_strips(entries: int, rows: int, kind: type[np.number]) -> Strips:
    return Strips(np.zeros(entries + LANES, kind), np.zeros(rows, np.float32))


def rounding_of(kind: type[np.number]) -> float:
    """The relative error of a stored row."""
    return 1 / _LARGEST if kind is np.int16 else float(np.spacing(kind(1)))


@kernel
def store_rows(source: Any, rows: int, width: int, strips: Strips, start: int, first_row: int) -> None:
    """Put `rows` rows at the entry `start`."""
    whole = strips.numbers.itemsize == 2
    for i in range(rows):
        row, target, most = at(source, i * width), at(strips.numbers, start + i * width), 0.0
        for j in range(width):
            most = max(most, abs(row[j]))
        strips.scales[first_row + i] = most / _LARGEST
        factor = 1 / np.float64(strips.scales[first_row + i]) if strips.scales[first_row + i] > 0 else 0.0
        for j in range(width):
            target[j] = np.rint(factor * row[j]) if whole else factor * row[j]


@kernel
def add_products(numbers: Any, stride: int, scales: Any, rows: int, x: Any, width: int, result: Any) -> None:
    """result += A x, for the rows of A that are `stride` apart. Three rows at a time share the loads of x."""
    full = (width - 1) & -LANES
    rest = load_part(at(x, full), 0, width - full)
    for i in range(0, rows, 3):
        second, third = min(i + 1, rows - 1), min(i + 2, rows - 1)
        a, b, c = at(numbers, i * stride), at(numbers, second * stride), at(numbers, third * stride)
        u, v, w = (
            load_as(at(a, full), rest) * rest,
            load_as(at(b, full), rest) * rest,
            load_as(at(c, full), rest) * rest,
        )
        for j in range(0, full, LANES):
            part = load(at(x, j))
            u += load_as(at(a, j), part) * part
            v += load_as(at(b, j), part) * part
            w += load_as(at(c, j), part) * part
        result[i], result[second], result[third] = (
            result[i] + scales[i] * total(u),
            result[second] + scales[second] * total(v),
            result[third] + scales[third] * total(w),
        )
