"""Small dense algebra, in place. At these sizes a call to BLAS costs more than the work."""

import math

from controller.design.joint.compiling import kernel, summing_kernel
from controller.shapes import ComplexArray, RealArray


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@summing_kernel
def dot(a: RealArray, b: RealArray, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@kernel
def add_scaled(out: RealArray, factor: float, a: RealArray, size: int) -> None:
    for i in range(size):
        out[i] += factor * a[i]


@kernel
def inner(a: ComplexArray, b: ComplexArray) -> float:
    """Return Re tr(aᴴb)."""
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return total


@kernel
def assign(out: ComplexArray, factor: float, a: ComplexArray) -> None:
    """out = factor · a."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = complex(factor * a[i, j].real, factor * a[i, j].imag)


@kernel
def clear(out: ComplexArray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0j


@kernel
def add_product(out: ComplexArray, factor: float, a: ComplexArray, b: ComplexArray) -> None:
    """out += factor · a b."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for k in range(b.shape[0]):
                total += a[i, k] * b[k, j]
            out[i, j] += complex(factor * total.real, factor * total.imag)


@kernel
def add_adjoint_product(out: ComplexArray, factor: float, a: ComplexArray, b: ComplexArray) -> None:
    """out += factor · aᴴ b."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for k in range(b.shape[0]):
                total += a[k, i].conjugate() * b[k, j]
            out[i, j] += complex(factor * total.real, factor * total.imag)


@kernel
def add_product_adjoint(out: ComplexArray, factor: float, a: ComplexArray, b: ComplexArray) -> None:
    """out += factor · a bᴴ."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for k in range(b.shape[1]):
                total += a[i, k] * b[j, k].conjugate()
            out[i, j] += complex(factor * total.real, factor * total.imag)


@kernel
def factorise(out: ComplexArray, a: ComplexArray) -> None:
    """Factor aaᴴ + D as LLᴴ, where `out` holds D on its diagonal. It receives L, its diagonal inverted."""
    for i in range(out.shape[0]):
        floor = out[i, i].real
        for j in range(i + 1):
            total = 0j
            for k in range(a.shape[1]):
                total += a[i, k] * a[j, k].conjugate()
            for k in range(j):
                total -= out[i, k] * out[j, k].conjugate()
            if j < i:
                out[i, j] = complex(total.real * out[j, j].real, total.imag * out[j, j].real)
            else:
                # A pivot is never below D, but rounding could put it there.
                out[i, i] = 1 / math.sqrt(max(total.real, 0.0) + floor)


@kernel
def divide(factors: ComplexArray, b: ComplexArray) -> None:
    """b = (LLᴴ)⁻¹ b, given what `factorise` left."""
    size = factors.shape[0]
    for i in range(size):
        for j in range(b.shape[1]):
            total = b[i, j]
            for k in range(i):
                total -= factors[i, k] * b[k, j]
            b[i, j] = complex(total.real * factors[i, i].real, total.imag * factors[i, i].real)
    for i in range(size - 1, -1, -1):
        for j in range(b.shape[1]):
            total = b[i, j]
            for k in range(i + 1, size):
                total -= factors[k, i].conjugate() * b[k, j]
            b[i, j] = complex(total.real * factors[i, i].real, total.imag * factors[i, i].real)
