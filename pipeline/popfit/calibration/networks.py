"""Small neural networks, held as plain arrays."""

import numpy as np

from popfit.support.numerics.arrays import Floats

HIDDEN_LAYERS = (64, 64)


def _layers(inputs: int, outputs: int) -> list[tuple[int, int]]:
    return list(zip((inputs, *HIDDEN_LAYERS), (*HIDDEN_LAYERS, outputs), strict=True))


def count_weights(inputs: int, outputs: int) -> int:
    return sum((size + 1) * width for size, width in _layers(inputs, outputs))


def evaluate(weights: Floats, inputs: Floats, outputs: int) -> Floats:
    """Run each network. A row of ``weights`` holds each layer's matrix and then its biases."""
    start = 0
    signal = inputs[None]
    for depth, (size, width) in enumerate(_layers(inputs.shape[1], outputs)):
        layer = weights[:, start : start + (size + 1) * width].reshape(len(weights), size + 1, width)
        signal = (np.maximum(signal, 0) if depth else signal) @ layer[:, :-1] + layer[:, -1:]
        start += layer[0].size
    return signal
