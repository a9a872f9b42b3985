"""The maximum-likelihood estimate of θ1 and θ2 from one frame's echo (Liu et al., Sec. III-C).

The echo is α h_rx h_txᵀ W, where each h is β times the direct path plus the surface's. The paper takes β = 1 as
known. A row of unknowns holds sin θ1, sin θ2, Re β and Im β; α is eliminated in closed form.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import minimum_filter

from controller.model.channels import Target
from controller.shapes import ComplexArray, RealArray
from controller.signal.angle_model import path_models

# Rows of unknowns → each row's residual, and then its derivative in each unknown: shape (rows, entries, 5).
Misfit = Callable[[RealArray], ComplexArray]

_MOST_CELLS = 200_000
_MOST_ENTRIES = 2**19
_FRAME_STARTS, _POOLED_STARTS, _SHARED_STARTS = 3, 32, 2
_ITERATIONS = 40
# With β free, a sidelobe of the surface can mimic its main lobe, with a much smaller β or larger α. So a peak
# that needs either to have changed by over this factor wins only if it fits this many times better.
_LIKELY_RATIO, _UNLIKELY_COST = 3.0, 100.0
_TINY = np.finfo(float).tiny


def estimate_angles(
    echoes: ComplexArray,
    target: Target,
    phases: ComplexArray,
    precoder: ComplexArray,
    known_ratio: bool = True,
    amplitude: float = np.inf,
) -> RealArray:
    """Return (θ1, θ2) in radians for each frame, with α unknown.

    Every start of the search comes from the echoes. It covers the whole field of view, so at a low SNR the error
    shows the outliers that the CRB leaves out. The target's own angles only say where its channels hold, and
    choose among grating lobes, which give the very same echo.

    Args:
        echoes: Y Sᴴ / L less the empty room, shape (frames, M, K + M).
        known_ratio: Take the ratio between the direct path and the surface's to be the target's. If not, it is
            estimated too.
        amplitude: The |α| that the target had when it was sounded, if it was.
    """
    search = _AngleSearch(target, phases, precoder, known_ratio, amplitude)
    # A thorough search is too slow for every frame. So it runs on what the frames have in common, and its best
    # peaks join each frame's own. The frame's likelihood alone picks among them.
    common = np.linalg.svd(echoes.reshape(len(echoes), -1), full_matrices=False)[2][0].reshape(
        echoes.shape[1:]
    )
    shared = search.best(common[None], search.thorough_starts(common)[None], _SHARED_STARTS)[0]
    starts = np.array([np.vstack([search.coarse_starts(echo, _FRAME_STARTS)[0], shared]) for echo in echoes])
    batch = max(_MOST_ENTRIES // (starts.shape[1] * common.size), 1)
    found = np.concatenate(
        [
            search.best(echoes[at : at + batch], starts[at : at + batch], 1)[:, 0]
            for at in range(0, len(echoes), batch)
        ]
    )
    return np.column_stack([search.direct.angles(found[:, 0]), search.surface.angles(found[:, 1])])


def _energy(values: ComplexArray) -> RealArray:
    return np.asarray((values.real**2 + values.imag**2).sum(axis=-1))


class _AngleSearch:
    def __init__(
        self,
        target: Target,
        phases: ComplexArray,
        precoder: ComplexArray,
        known_ratio: bool,
        amplitude: float,
    ) -> None:
        self.direct, self.surface = path_models(target, phases, precoder)
        self._known_ratio, self._amplitude = known_ratio, amplitude
        self._sides = slice(None, len(precoder)), slice(len(precoder), None)
        first = self.direct.grid(400)
        self._sines = first, self.surface.grid(_MOST_CELLS // first.size)
        self._on_grid = self.direct.at(first)[0], self.surface.at(self._sines[1])[0]
        self._cell = np.array([sines[1] - sines[0] for sines in self._sines])
        # A pitch under half a wavelength could fit a sine beyond 1. Any other has such a sine's twin inside.
        self._limits = np.array(
            [1.0 if path.period > 2.001 else np.inf for path in (self.direct, self.surface)]
        )

    def _across(self, echo: ComplexArray) -> ComplexArray:
        """Return the matrix that takes (h_rx, Wᵀh_tx) to their parts across the echo's two singular vectors."""
        left, _, right = np.linalg.svd(echo, full_matrices=False)
        across = np.zeros((sum(echo.shape),) * 2, dtype=complex)
        for side, vector in zip(self._sides, (left[:, 0], right[0]), strict=True):
            size = sum(_energy(path[:, side]).mean() for path in self._on_grid) ** 0.5 or 1.0
            across[side, side] = (np.eye(vector.size) - np.outer(vector.conj(), vector)) / size
        return across

    def coarse_starts(self, echo: ComplexArray, count: int) -> tuple[RealArray, RealArray]:
        """Return the grid's best peaks of the likelihood, and its best by the channels' parts across the echo."""
        across = self._across(echo)
        direct, surface = self._on_grid
        first, second = direct @ across, surface @ across
        ratio = np.ones((len(direct), len(surface)), dtype=complex)
        if not self._known_ratio:
            ratio = -(first.conj() @ second.T) / (_energy(first)[:, None] + _TINY)

        def energy(a: ComplexArray, b: ComplexArray) -> RealArray:
            """Return ‖βa + b‖² in every cell."""
            mixed = 2 * (ratio * (a @ b.conj().T)).real
            return np.asarray(np.abs(ratio) ** 2 * _energy(a)[:, None] + mixed + _energy(b))

        (heard_d, sent_d), (heard_s, sent_s) = (
            [path[:, side] for side in self._sides] for path in self._on_grid
        )
        back_d, back_s = heard_d @ echo.conj(), heard_s @ echo.conj()
        match = ratio * (
            ratio * (back_d * sent_d).sum(axis=1)[:, None] + back_d @ sent_s.T + sent_d @ back_s.T
        )
        match += (back_s * sent_s).sum(axis=1)
        size = energy(heard_d, heard_s) * energy(sent_d, sent_s)
        likelihood = np.abs(match) ** 2 / np.where(size > 0, size, np.inf)

        def lowest(cost: RealArray) -> RealArray:
            cells = np.flatnonzero(cost == minimum_filter(cost, 3))
            cells = np.resize(cells[np.argsort(cost.flat[cells])], count)
            rows, columns = np.unravel_index(cells, cost.shape)
            beta = ratio.flat[cells]
            return np.column_stack([self._sines[0][rows], self._sines[1][columns], beta.real, beta.imag])

        return lowest(-likelihood), lowest(energy(first, second))

    def thorough_starts(self, echo: ComplexArray) -> RealArray:
        """Return many starts, among them peaks of the likelihood that are narrower than the grid.

        A CRB design may put the target beside a null. The channels are small there and turn quickly, so the
        peak is narrow. Their parts across the echo stay smooth, and vanish at that peak.
        """
        peaks, hollows = self.coarse_starts(echo, _POOLED_STARTS)
        across = self._across(echo).T
        return np.vstack(
            [peaks, self._descend(lambda unknowns: across @ self._channels(unknowns), hollows)[0]]
        )

    def best(self, echoes: ComplexArray, starts: RealArray, count: int) -> RealArray:
        """Climb from each echo's starts, shape (echoes, starts, 4), and return its `count` likeliest peaks."""
        observed = np.repeat(echoes.reshape(len(echoes), -1), starts.shape[1], axis=0)
        found, misfit = self._descend(
            lambda unknowns: self._unexplained(observed, unknowns), starts.reshape(-1, 4)
        )
        size = np.hypot(found[:, 2], found[:, 3])
        heard, sent = (_energy(self._channels(found)[:, side, 0]) for side in self._sides)
        needed = np.sqrt(
            np.maximum(_energy(observed) - misfit, 0.0) / np.where(heard * sent > 0, heard * sent, np.inf)
        )
        changed = (size > _LIKELY_RATIO) | (size < 1 / _LIKELY_RATIO)
        misfit[changed | (needed > _LIKELY_RATIO * self._amplitude)] *= _UNLIKELY_COST
        order = misfit.reshape(len(echoes), -1).argsort(axis=1)[:, :count]
        return np.take_along_axis(found.reshape(starts.shape), order[..., None], axis=1)

    def _channels(self, unknowns: RealArray) -> ComplexArray:
        """Return (h_rx, Wᵀh_tx) and its four derivatives."""
        ratio = unknowns[:, 2:3] + 1j * unknowns[:, 3:]
        direct, by_first = self.direct.at(unknowns[:, 0])
        surface, by_second = self.surface.at(unknowns[:, 1])
        by_ratio = 0 * direct if self._known_ratio else direct
        return np.stack(
            [ratio * direct + surface, ratio * by_first, by_second, by_ratio, 1j * by_ratio], axis=-1
        )

    def _unexplained(self, observed: ComplexArray, unknowns: RealArray) -> ComplexArray:
        """Return the model's echo under the best α less the observed one, and its derivatives."""
        channels = self._channels(unknowns)
        heard, sent = channels[:, self._sides[0], None], channels[:, None, self._sides[1]]
        parts = heard * sent[..., :1]
        parts[..., 1:] += heard[..., :1] * sent[..., 1:]
        parts = parts.reshape(len(unknowns), -1, 5)
        echo = parts[..., :1].copy()
        dual = echo.conj().mT / (_energy(echo.mT)[..., None] + _TINY)
        alpha = dual @ observed[..., None]
        parts = alpha * (parts - echo @ (dual @ parts))
        parts[..., :1] = alpha * echo - observed[..., None]
        return np.asarray(parts)

    def _descend(self, misfit: Misfit, unknowns: RealArray) -> tuple[RealArray, RealArray]:
        """Take Gauss-Newton steps, shortened where they fail. Return each row's end, and its residual's energy."""
        best, least = unknowns.copy(), np.full(len(unknowns), np.inf)
        steps = np.zeros_like(best)
        for _ in range(_ITERATIONS):
            tried = best + steps
            tried[:, :2] = np.clip(tried[:, :2], -self._limits, self._limits)
            parts = misfit(tried)
            gram = (parts.conj().mT @ parts).real
            better = gram[:, 0, 0] < least
            best[better], least[better] = tried[better], gram[better, 0, 0]
            steps[~better] /= 4
            steps[better] = _newton_steps(gram[better])
            reach = np.abs(steps[:, :2] / self._cell).max(axis=1, keepdims=True)
            if reach.max() < 1e-7:
                break
            steps /= np.maximum(reach, 1.0)
        return best, least


def _newton_steps(gram: RealArray) -> RealArray:
    """Return the steps for the Gram matrices of a `Misfit`. An unknown that has no effect stays as it is."""
    sizes = np.sqrt(np.einsum("rii->ri", gram[:, 1:, 1:]))[..., None]
    sizes[sizes == 0] = 1.0
    curvature = gram[:, 1:, 1:] / sizes / sizes.mT + 1e-12 * np.eye(4)
    return np.asarray(-np.linalg.solve(curvature, gram[:, 1:, :1] / sizes) / sizes)[..., 0]
