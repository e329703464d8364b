"""The host's float64 product with a dense matrix.

It is here to share the threads of the analog products that it alternates with. BLAS threads
would fight those, and change the last bits of the result with their number.
"""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._kernels.chunks import Queue, first_chunk, next_chunk, run_kernel
from memsolve.crossbar._kernels.compiler import overflowing_kernel

_CHUNK_ROWS = 64


def dense_product(matrix: Array, vector: Array) -> Array:
    """Return ``matrix @ vector`` for C-contiguous float64 arrays."""
    product = np.empty(len(matrix))
    chunks = -(-len(matrix) // _CHUNK_ROWS)
    run_kernel(_multiply_rows, chunks, matrix.size / 5, matrix, vector, product)
    return product


@overflowing_kernel
def _multiply_rows(queue: Queue, matrix: Array, vector: Array, product: Array) -> None:
    chunk = first_chunk(queue)
    while chunk >= 0:
        rows, out = matrix[chunk * _CHUNK_ROWS :], product[chunk * _CHUNK_ROWS :]
        count = min(len(rows), _CHUNK_ROWS)
        gap = (count + 3) // 4  # four rows far apart at once; a short chunk repeats its last
        for first in range(gap):
            second, third = min(first + gap, count - 1), min(first + 2 * gap, count - 1)
            fourth = min(first + 3 * gap, count - 1)
            a = b = c = d = 0.0
            for i in range(len(vector)):
                a += rows[first, i] * vector[i]
                b += rows[second, i] * vector[i]
                c += rows[third, i] * vector[i]
                d += rows[fourth, i] * vector[i]
            out[first], out[second], out[third], out[fourth] = a, b, c, d
        chunk = next_chunk(queue, chunk)
