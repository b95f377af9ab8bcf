"""Holds a pattern in place where it may lie anywhere, as rolls may in a periodic layer or in a round dish.

The mode that shifts it neither grows nor decays, but for the mesh. It would make Newton's method wander, and show
events that only the mesh has. So it gets a phase condition, and does not count among the modes.
"""

import numpy as np

from estimators.solution import state_of
from estimators.studies.track import Track
from fem.nonlinear.arclength import Curve, Pin
from fem.nonlinear.eigenvalues import nearest_pairs
from fem.nonlinear.pencil import Pencil
from fem.nonlinear.rightmost import Mode

# Shares of the slow rate: that which the mesh may give such a mode at first, and in the end.
_NEUTRAL, _PUSHED = 3e-3, 3e-2
_MOST = 4  # neutral modes
_PROBE, _STILL = 0.01, 0.1  # a relative change of the parameter; and of the neutral band, which such a rate keeps to
ALIKE = 0.7  # the cosine between a mode and what has become of it


def cosine(pencil: Pencil, vector: np.ndarray, others: list[np.ndarray]) -> float:
    """Of the angle between a `vector` and the span of some `others`."""
    ours, basis = pencil.scaled(vector), np.linalg.qr(np.column_stack([pencil.scaled(v) for v in others]))[0]
    return float(np.linalg.norm(basis.conj().T @ ours) / np.linalg.norm(ours))


class Shifts:
    """The modes of a branch that only shift or turn its pattern. `slow` is the usual size of its slow rates."""

    def __init__(self, track: Track, curve: Curve, slow: float) -> None:
        self._track, self._curve, self._slow = track, curve, slow
        self._vectors: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self._vectors)

    @property
    def lowest(self) -> float:
        """The least rate that they may have."""
        return -_PUSHED * self._slow if self else np.inf

    def _neutral(self, z: np.ndarray) -> tuple[Pencil, list[Mode]]:
        pencil, band = self._track.pencil(z)[1], _NEUTRAL * self._slow
        pairs = nearest_pairs(pencil, complex(2 * band), min(_MOST, pencil.size // 2))
        parts = [(value, part) for value, v in pairs for part in ([v.real, v.imag] if value.imag else [v.real])]
        return pencil, [Mode(value, part) for value, part in parts if abs(value) < band]

    def find(self, z: np.ndarray, rates: list[float], fork: np.ndarray | None) -> None:
        """At the first point, whose slow `rates` are known. At a bifurcation, they go with its `fork` mode."""
        mesh = self._track.first.mesh
        if not (mesh.is_periodic or mesh.is_curved) or min(rates, default=np.inf) > _NEUTRAL * self._slow:
            return
        pencil, modes = self._neutral(z)
        if fork is not None and len(modes) > 1:
            vectors = np.array([mode.vector / np.linalg.norm(pencil.scaled(mode.vector)) for mode in modes])
            across = np.linalg.svd([vectors @ pencil.weighted(fork)])[2][1:]
            self._hold(pencil, list(across @ vectors), np.inf)
        elif fork is None and modes:
            self._hold(pencil, [mode.vector for mode in modes], np.inf)
            self._keep_those_that_stay(z, modes)

    def _keep_those_that_stay(self, z: np.ndarray, modes: list[Mode]) -> None:
        """A mode may also be neutral because an event is near, and then the parameter changes its rate."""
        value = self._track.parameter(z[-1])
        way = np.sign(self._track.parameter(1) - value) * _PROBE * abs(value)
        probe = self._curve.correct(np.append(z[:-1], self._track.share(value + way) if way else _PROBE))
        pencil, later = self._neutral(probe.z) if probe else (self._track.pencil(z)[1], [])
        near = _STILL * _NEUTRAL * self._slow
        staying = [m.vector for m in modes if any(abs(m.value - other.value) < near for other in later)]
        self._hold(pencil, staying, np.inf)

    def _hold(self, pencil: Pencil, vectors: list[np.ndarray], most: float) -> None:
        self._vectors = [vector / np.linalg.norm(pencil.scaled(vector)) for vector in vectors]
        self._curve.pins = [Pin(pencil.mass @ vector, pencil.weighted(vector), most) for vector in self._vectors]

    def without(self, pencil: Pencil, modes: list[Mode], z: np.ndarray) -> list[Mode]:
        """The other `modes` at a point. Its own shifts take the place of the last ones."""
        if not self:
            return modes
        cosines = np.array([0 if mode.value.imag else cosine(pencil, mode.vector, self._vectors) for mode in modes])
        alike = [i for i in np.argsort(-cosines)[: len(self)] if cosines[i] > ALIKE]
        own = [modes[i].vector for i in alike]
        size = np.linalg.norm(pencil.scaled(z[:-1] - state_of(self._track.first).origin()))
        self._hold(pencil, own if len(own) == len(self) else self._vectors, float(_PUSHED * self._slow * size))
        return [mode for i, mode in enumerate(modes) if i not in alike]
