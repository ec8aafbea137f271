"""The sum of a vector in LLVM's IR. Only ``llvm_vectors`` and ``llvm_lanes`` use it, and they fall back."""

from typing import Any

from llvmlite import ir

_INDEX = ir.IntType(32)


def folded_sum(builder: Any, vector: Any) -> Any:
    """Add one half to the other until a number is left. The length is a power of two."""
    count = vector.type.count
    half = count // 2
    while half:
        swap = ir.VectorType(_INDEX, count)([lane ^ half for lane in range(count)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, swap))
        half //= 2
    return builder.extract_element(vector, _INDEX(0))
