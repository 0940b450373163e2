"""Adam in the eigenbasis of a layer's gradients (one-sided SOAP; Vyas et al. 2024).

Contexts are correlated, and a stream gives each row one visit; this learns from far fewer steps.
"""

import numpy as np

from streambope.core.arrays import Array
from streambope.core.saved import Model

_MOMENTUM, _SQUARES = 0.9, 0.99


class Layer(Model):
    def __init__(self, weights: Array) -> None:
        self.weights = weights.astype(np.float32)
        self.average = self.weights.copy()  # what scoring uses
        self.restart()

    def restart(self) -> None:
        inputs = self.weights.shape[1]
        self.steps = 0
        self.momentum, self.squares = np.zeros_like(self.weights), np.zeros_like(self.weights)
        self.gram = np.zeros((inputs, inputs), np.float32)
        self.basis = np.eye(inputs, dtype=np.float32)

    def insert(self, place: int, count: int, axis: int) -> None:
        """Makes room for new inputs (axis 1) or outputs (axis 0), which start neutral."""
        self.weights = np.insert(self.weights, [place] * count, 0, axis)
        self.average = np.insert(self.average, [place] * count, 0, axis)
        self.restart()

    def step(self, gradient: Array, rate: float, decay: float, averaging: float) -> None:
        self.steps += 1
        if self.steps <= 32 or self.steps % 4 == 0:
            self.gram *= 0.97
            self.gram += gradient.T @ gradient
        if self._is_time_to_turn():
            self._turn()
        turned = gradient @ self.basis
        self.momentum += (1 - _MOMENTUM) * (turned - self.momentum)
        turned *= turned
        self.squares += max(1 - _SQUARES, 1 / self.steps) * (turned - self.squares)
        direction = self.momentum / (np.sqrt(self.squares) + 1e-5)
        direction *= rate
        self.weights *= 1 - rate * decay
        self.weights -= direction @ self.basis.T
        self.average += averaging * (self.weights - self.average)

    def _is_time_to_turn(self) -> bool:
        """A decomposition costs the cube of the width, so wide layers get fewer."""
        period = 128 if len(self.gram) < 256 else 1024
        return self.steps in (4, 16, 64) or self.steps % period == 0

    def _turn(self) -> None:
        basis = np.ascontiguousarray(np.linalg.eigh(self.gram)[1])
        change = self.basis.T @ basis
        self.momentum = self.momentum @ change
        self.squares = self.squares @ (change * change)
        self.basis = basis
