"""The one kernel that plays every `Tape`: from the fields' coefficients to the cells' vectors, `LANES` cells at a time.

A register holds one quantity at all points of those cells, so the whole formula stays in the cache. The first
registers are kept for the reference quantities of one field or test function.
"""

from typing import Any

import numpy as np

from fem.linear.vectors import LANES, load, load_part, store
from fem.runtime.jit import kernel
from fem.runtime.native import at, pointer

# A step is its code and five numbers. Those of arithmetic are the target and the operands, all of them registers.
ADD, SUBTRACT, MULTIPLY, RECIPROCAL, SQRT, ABSOLUTE, MAXIMUM, MINIMUM, WHERE = range(9)
READ = 9  # target, input
EXPAND = 10  # the inputs with a field's coefficients, their numbers, and its basis
PUSH = 11  # target, the input with the maps, the quantity, the number of reference quantities
PULL = 12  # source, and the same three; and whether it adds to what was pulled before
TEST = 13  # the input with the weighted basis, the first entry of a cell's vector, the number of entries
ROWS = 6  # of a product, summed side by side: as many as AVX2 has registers for. A basis is padded to a multiple.


@kernel
def play(steps: np.ndarray, inputs: np.ndarray, sizes: tuple, cells: np.ndarray, out: np.ndarray) -> None:
    """Add to the rows `cells` of `out`. Each of the `inputs` is an array's address and its last two lengths.

    The `sizes` are the numbers of points, of registers, and of the functions of the largest basis.
    """
    points, registers, functions = sizes
    size = points * LANES
    room = np.zeros(registers * size + (functions + ROWS + 1) * LANES)
    for first in range(0, len(cells), LANES):
        base, count = at(room, -np.int64(room.ctypes.data) // 8 % LANES), min(LANES, len(cells) - first)
        local = at(base, registers * size)
        for step in range(len(steps)):
            code, a, b, c, d = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3], steps[step, 4]
            if code < READ:
                _calculate(code, at(base, a * size), at(base, b * size), at(base, c * size), at(base, d * size), size)
            elif code == EXPAND:
                values, width = pointer(inputs[a, 0], out), inputs[b, 2]
                numbers = at(pointer(inputs[b, 0], cells), first * width)
                for lane in range(count):
                    for j in range(width):
                        local[j * LANES + lane] = values[numbers[lane * width + j]]
                _product(pointer(inputs[c, 0], out), inputs[c, 1], inputs[c, 2], local, base)
            elif code == TEST:
                _product(pointer(inputs[a, 0], out), inputs[a, 1], inputs[a, 2], base, local)
                for lane in range(count):
                    entries = at(out, cells[first + lane] * out.shape[1] + b)
                    for j in range(c):
                        entries[j] += local[j * LANES + lane]
            else:
                rows, columns, own = inputs[b, 1], inputs[b, 2], at(base, a * size)
                stride, apart = columns * (rows > 1), rows * columns
                given = at(pointer(inputs[b, 0], out), c * d * apart + first * (columns > 1))
                if code == READ:
                    _read(own, given, stride, points, count * (columns > 1))
                elif code == PUSH:
                    _push(own, base, given, stride, apart, d, points, count)
                else:
                    _pull(own, base, given, stride, apart, d, points, count, steps[step, 5] > 0)


@kernel
def _calculate(code: int, target: Any, x: Any, y: Any, z: Any, size: int) -> None:
    if code == MULTIPLY:
        for i in range(0, size, LANES):
            store(at(target, i), load(at(x, i)) * load(at(y, i)))
    elif code == ADD:
        for i in range(0, size, LANES):
            store(at(target, i), load(at(x, i)) + load(at(y, i)))
    elif code == SUBTRACT:
        for i in range(0, size, LANES):
            store(at(target, i), load(at(x, i)) - load(at(y, i)))
    elif code == RECIPROCAL:
        for i in range(size):
            target[i] = 1 / x[i]
    elif code == SQRT:
        for i in range(size):
            target[i] = np.sqrt(x[i])
    elif code == ABSOLUTE:
        for i in range(size):
            target[i] = abs(x[i])
    elif code == WHERE:
        for i in range(size):
            target[i] = y[i] if x[i] != 0 else z[i]
    else:
        sign = 1.0 if code == MAXIMUM else -1.0
        for i in range(size):  # as in NumPy, a NaN on either side wins
            target[i] = x[i] if (sign * x[i] >= sign * y[i]) | (x[i] != x[i]) else y[i]


@kernel
def _read(target: Any, given: Any, stride: int, points: int, count: int) -> None:
    """With a `count` of zero, all cells have one value."""
    for q in range(points):
        if count:
            store(at(target, q * LANES), load_part(at(given, q * stride), 0, count))
        else:
            store(at(target, q * LANES), given[q * stride])


@kernel
def _push(target: Any, reference: Any, maps: Any, stride: int, apart: int, terms: int, points: int, count: int) -> None:
    for q in range(points):
        total = load_part(maps, 0, 0)
        for r in range(terms):
            total += load_part(at(maps, r * apart + q * stride), 0, count) * load(
                at(reference, (r * points + q) * LANES)
            )
        store(at(target, q * LANES), total)


@kernel
def _pull(
    source: Any, reference: Any, maps: Any, stride: int, apart: int, terms: int, points: int, count: int, adds: bool
) -> None:
    for r in range(terms):
        for q in range(points):
            target = at(reference, (r * points + q) * LANES)
            term = load_part(at(maps, r * apart + q * stride), 0, count) * load(at(source, q * LANES))
            store(target, term + load(target) if adds else term)


@kernel
def _product(table: Any, depth: int, rows: int, source: Any, target: Any) -> None:
    """target[i] = Σ_j table[j, i] source[j], in each lane. The table is stored in strips of `ROWS` columns."""
    for top in range(0, rows, ROWS):
        s0 = s1 = s2 = s3 = s4 = s5 = load_part(source, 0, 0)
        for j in range(depth):
            x, t = load(at(source, j * LANES)), at(table, top * depth + j * ROWS)
            s0, s1, s2 = s0 + x * t[0], s1 + x * t[1], s2 + x * t[2]
            s3, s4, s5 = s3 + x * t[3], s4 + x * t[4], s5 + x * t[5]
        for i, sums in enumerate((s0, s1, s2, s3, s4, s5)):
            store(at(target, (top + i) * LANES), sums)
