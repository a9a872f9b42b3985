"""The frame that every transmission repeats: a pilot, the payload W S, and a silent gap.

All that changes from one transmission to the next is a small matrix of weights on fixed waveforms. The pilot is
a fresh random mix of its codes, so a device that is sent weights alone still marks each measurement as its own.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from controller.errors import InputError
from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray, IntArray

MOST_CANCELLED_ANTENNAS = 8
_GAP_SYMBOLS = 128
_SCRAMBLER_SEED = 2301_11134  # the waveforms are part of the format: any receiver can rebuild them


def _orthogonal_rows(rows: int, length: int, rng: np.random.Generator) -> ComplexArray:
    """Return scrambled unit-modulus rows with SSᴴ = length·I exactly: QPSK where the length allows."""
    row, time = np.arange(rows)[:, None], rng.permutation(length)
    if length % (1 << (rows - 1).bit_length()) == 0:
        codes = (-1.0 + 0j) ** (np.bitwise_count(row & time) % 2)
    else:
        codes = np.exp(2j * np.pi * row * time / length)
    return np.asarray(codes * np.exp(0.5j * np.pi * (rng.integers(4, size=length) + 0.5)))


def _independent_rows(rows: int, length: int, rng: np.random.Generator) -> ComplexArray:
    """Return orthogonal QPSK rows that are as unrelated as real data, where the length allows.

    The product of two Walsh rows is real, so a phase error can turn one into another, and the radar could not
    tell that from an echo. Here each row turns by its own base-4 digits of the time.
    """
    digits = ((length & -length).bit_length() - 1) // 2
    if rows > 2**digits:
        return _orthogonal_rows(rows, length, rng)
    masks = np.array(sorted(range(2**digits), key=int.bit_count)[:rows])[:, None] >> np.arange(digits) & 1
    turns = masks @ (rng.permutation(length) >> 2 * np.arange(digits)[:, None] & 3)
    return np.asarray(np.exp(0.5j * np.pi * ((turns + rng.integers(4, size=length)) % 4 + 0.5)))


@dataclass(frozen=True)
class Frame:
    """Lengths are in symbols, except `period`.

    Attributes:
        streams: K + M, the columns of W.
        symbols: L, the payload's length.
    """

    antennas: int
    streams: int
    symbols: int
    preamble: int
    oversampling: int = 1

    def __post_init__(self) -> None:
        for key, length, rows in (
            ("symbols", self.symbols, self.streams),
            ("preamble_symbols", self.preamble, self.codes),
        ):
            if length < 2 * rows:
                raise InputError(f"frame.{key} should be at least {2 * rows} for this M and K, got {length}.")

    @property
    def codes(self) -> int:
        """Enough that an earlier pilot leaves at least three quarters of its power outside this one."""
        return max(32, 4 * self.antennas)

    @property
    def cancellable(self) -> bool:
        """Whether phase noise is learnt chain by chain. That costs the fourth power of the array's size."""
        return self.antennas <= MOST_CANCELLED_ANTENNAS and self.antennas * self.streams <= 256

    @cached_property
    def length(self) -> int:
        return int(fft.next_fast_len(self.preamble + self.symbols + _GAP_SYMBOLS))

    @property
    def period(self) -> int:
        """T, in samples."""
        return self.length * self.oversampling

    @property
    def payload_span(self) -> slice:
        return slice(self.preamble, self.preamble + self.symbols)

    @property
    def gap_span(self) -> slice:
        """The gap, less the edges that its neighbours smear into."""
        return slice(self.payload_span.stop + 8, self.length - 8)

    @cached_property
    def payload(self) -> ComplexArray:
        """S, shape (streams, L)."""
        return _independent_rows(self.streams, self.symbols, np.random.default_rng([_SCRAMBLER_SEED, 0]))

    @cached_property
    def pilot_codes(self) -> ComplexArray:
        """Shape (codes, preamble)."""
        return _orthogonal_rows(self.codes, self.preamble, np.random.default_rng([_SCRAMBLER_SEED, 1]))

    @cached_property
    def bins(self) -> IntArray:
        """The signed frequency of each of a frame's spectral lines, in cycles a period."""
        return np.asarray(np.rint(fft.fftfreq(self.length) * self.length), dtype=int)

    @cached_property
    def spectra(self) -> ComplexArray:
        """The spectrum of each waveform, shape (streams + codes, length)."""
        table = np.zeros((self.streams + self.codes, self.length), complex)
        table[: self.streams, self.payload_span] = self.payload
        table[self.streams :, : self.preamble] = self.pilot_codes
        return np.asarray(fft.fft(table))

    @cached_property
    def padded_spectra(self) -> ComplexArray:
        """The spectrum of each waveform's samples, shape (streams + codes, T)."""
        padded = np.zeros((len(self.spectra), self.period), complex)
        padded[:, self.bins] = self.spectra * self.oversampling
        return padded

    @cached_property
    def waveforms(self) -> ComplexArray:
        """One period of each waveform, shape (streams + codes, T), band-limited to the symbol rate."""
        return np.asarray(fft.ifft(self.padded_spectra))

    @cached_property
    def typical_streams(self) -> ComplexArray:
        """A few hundred of the payload's samples, made exactly orthogonal: enough to predict an average."""
        span, step = self.payload_span, self.oversampling
        samples = self.waveforms[: self.streams, span.start * step : span.stop * step]
        samples = samples[
            :, np.random.default_rng(0).permutation(samples.shape[1])[: max(384, 8 * self.streams)]
        ]
        gram = samples @ samples.conj().T / samples.shape[1]
        return np.linalg.solve(np.linalg.cholesky(gram), samples)

    def weights(self, precoder: ComplexArray, rng: np.random.Generator) -> ComplexArray:
        """Return W beside a new pilot of the same power, which is orthogonal between the antennas."""
        mix, _ = np.linalg.qr(complex_normal(rng, self.codes, self.antennas))
        return np.hstack([precoder, mix.T * np.linalg.norm(precoder) / math.sqrt(self.antennas)])

    def sounding_precoder(self, power_w: float) -> ComplexArray:
        """Return the W that sends one stream from each antenna."""
        return np.asarray(np.eye(self.antennas, self.streams) * math.sqrt(power_w / self.antennas), complex)
