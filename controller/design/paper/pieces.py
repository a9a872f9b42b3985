"""Dense algebra that works in pieces once the matrices are large.

Python handles a signal only between two calls to BLAS or LAPACK, and with 64 antennas and 64 users one whole
product or factorisation can take a minute.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import LinearOperator, eigsh

from controller.shapes import AnyArray, ComplexArray, RealArray

# The side of the largest matrix that one call may factorise.
PIECE = 512
# The most multiplications in one product.
_MOST_PRODUCTS = 2**31


def product(a: AnyArray, b: AnyArray) -> AnyArray:
    """Return the matrix product ab."""
    rows = max(_MOST_PRODUCTS // max(b.size, 1), 16)
    if len(a) <= rows:
        return np.asarray(a @ b)
    out = np.empty((len(a), b.shape[1]), dtype=np.result_type(a, b))
    for first in range(0, len(a), rows):
        np.matmul(a[first : first + rows], b, out=out[first : first + rows])
    return out


def _upper_root(matrix: AnyArray) -> AnyArray:
    """Return the upper triangular R with RᴴR = `matrix`, which is positive definite."""
    root = np.zeros_like(matrix)
    for first in range(0, len(matrix), PIECE):
        last = first + PIECE
        rest = matrix[first:last, first:] - product(root[:first, first:last].conj().T, root[:first, first:])
        corner = root[first:last, first:last] = cholesky(rest[:, :PIECE])
        root[first:last, last:] = solve_triangular(corner, rest[:, PIECE:], trans="C")
    return root


def solve_positive(matrix: RealArray, right: RealArray) -> RealArray:
    """Return matrix⁻¹ · right, for a positive definite matrix."""
    if len(matrix) <= PIECE:
        return np.asarray(dposv(matrix, right)[1])
    matrix = matrix + 1e-13 * np.diag(matrix.diagonal())
    return np.asarray(cho_solve((_upper_root(matrix), False), right))


def square_factor(tall: ComplexArray) -> ComplexArray:
    """Return a square R with RᴴR = AᴴA, for a matrix A with more rows than columns."""
    if tall.size <= 4 * PIECE**2:
        return np.linalg.qr(tall).R
    gram = product(tall.conj().T, tall)
    # Without this, rounding would break the factorisation where A lacks full rank.
    gram.flat[:: len(gram) + 1] += 1e-14 * gram.trace().real + 1e-300
    return _upper_root(gram)


def leading(matrix: ComplexArray) -> tuple[float, ComplexArray]:
    """Return the largest eigenvalue of AᴴA and its eigenvector, for a matrix A."""
    size = matrix.shape[1]
    if size <= PIECE // 2:
        values, vectors = np.linalg.eigh(matrix.conj().T @ matrix)
    elif not matrix.any():
        return 0.0, np.eye(1, size, dtype=complex)[0]
    else:
        gram = LinearOperator((size, size), lambda x: ((matrix @ x).conj() @ matrix).conj(), dtype=complex)
        values, vectors = eigsh(gram, 1, v0=np.exp(1j * np.arange(size) ** 2), tol=1e-10)
    return float(values[-1]), vectors[:, -1]
