"""The kernels of evaluation and assembly in NumPy, which stand in until compiling those is worth while."""

from typing import Any

import numpy as np

LARGEST = 2_000_000


def push_forward(maps: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.einsum("arqc,rqc->aqc", maps, reference, order="C")


def add_blocks(*arguments: Any) -> None:
    values, pairs, blocks, (tests, trials, densities), (left, right, *_), products, cells, out, width = arguments
    points = len(products) // (len(left) * len(right)) or left.shape[1]
    places = np.arange(left.shape[2])[:, None] * width + np.arange(right.shape[2])
    for first, stop, start in blocks.tolist():
        stacked = np.empty((stop - first, points, len(cells)))
        for row, value in zip(stacked, values[first:stop], strict=True):
            row[...] = value
        weighted = tests[pairs[first:stop, 0]] * (stacked * densities)[:, None]
        pulled = np.einsum("erqc,esqc->rsqc", weighted, trials[pairs[first:stop, 1]], order="C")
        if len(products):
            found = pulled.reshape(-1, len(cells)).T @ products
        else:
            half = np.einsum("rsqc,sqj->crqj", pulled, right, optimize=True)
            found = left.reshape(-1, len(places)).T @ half.reshape(len(cells), -1, right.shape[2])
        out[cells[:, None, None], start + places] += found.reshape(-1, *places.shape)
