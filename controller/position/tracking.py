"""Following a target from look to look, with an extended Kalman filter.

A look is the still room plus the echo α g_rx g_txᵀ. In the near field each of the BS's antennas sees the surface's
beam at a slightly different angle, so the echo's shape over the antennas shows where in the beam the target is.
The phase of α is free in every look, so nothing depends on exact times. The filter also carries what is not known
of the room: it is the same in every look under one pattern, while the echo turns and moves, and so drops out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from controller.position.acquisition import Sighted
from controller.position.geometry import Region
from controller.position.looks import NEW_PRECODER, Look, chain_slopes, jitter, real_form, real_parts
from controller.position.still_room import StillRoom
from controller.shapes import ComplexArray, RealArray

# The state begins with the target's numbers. |α| is the amplitude plus an excess that belongs to the pattern.
# The two offsets are the real and the imaginary part of `StillRoom.offset`.
_SINE, _SPEED, _NEARNESS, _AMPLITUDE, _EXCESS, _OFFSET, _OFFSET_J, _ROOM = range(8)
_SHAPING = [_SINE, _NEARNESS, _OFFSET, _OFFSET_J]
_STEP = 1e-4
# Each walk is the rms change in one second. The speed's has a part in beams a second, and a share of itself.
_SPEED_WALK, _TURNING = 0.15, 0.8
_NEARNESS_WALK, _AMPLITUDE_WALK = 0.04, 0.08
_CHAIN_WALK, _LEAKAGE_WALK = math.radians(0.15), 5e-4
_EXCESS_SHARE, _OFFSET_ERROR = 0.13, 0.1
# The paths that pass the surface by, as a share of the power of those by way of it. They are new in every look.
# The share follows the looks' misfit, between the two limits.
_OTHER_PATHS, _FEWEST_PATHS, _MOST_PATHS = 0.06, 0.02, 0.4
# A look shows the target if its echo is so far above the noise, and keeps this share of its recent amplitude.
_LEAST_SNR, _LEAST_SHARE, _FORGET_S = 3.0, 0.3, 2.5


@dataclass(frozen=True)
class TrackedPlace:
    """The target at one moment. The errors are rms.

    Attributes:
        speed: The sine's change in a second.
        amplitude: |α| under a new pattern, and `held_amplitude` under that of the last look.
    """

    sine: float
    speed: float
    nearness: float
    amplitude: float
    held_amplitude: float
    sine_error: float
    speed_error: float
    nearness_error: float


class TrackFilter:
    """After the target, its state has the chains' phases, the room's change, and the room's error under this φ.

    Attributes:
        room: With the drift that has been followed.
        misses: How many looks in a row have not shown the target.
    """

    def __init__(self, room: StillRoom, region: Region, start: Sighted) -> None:
        self.room, self._first_room, self._region, self._time_s = room, room, region, start.looks[0].time_s
        chains, entries, beam = 2 * room.receive.size, 2 * room.static.size, room.survey.beamwidth
        self._turns = slice(_ROOM, _ROOM + chains)
        self._change = slice(self._turns.stop, self._turns.stop + entries)
        self._error = slice(self._change.stop, self._change.stop + entries)
        self._state = np.zeros(self._error.stop)
        self._state[:_EXCESS] = (
            start.sine + start.speed * (self._time_s - start.time_s),
            start.speed,
            start.nearness,
            start.amplitude,
        )
        self._state[_OFFSET:_ROOM] = room.offset.real, room.offset.imag
        errors = [0.3 * beam, 0.5 * beam, 0.2 / region.nearest_m, 0.5 * start.amplitude, 0.0]
        errors += [_OFFSET_ERROR] * 2 + [_CHAIN_WALK] * chains
        self._room_error = real_form(room.error) / 2
        self._covariance = block_diag(np.diag(np.square(errors)), self._room_error / 8, self._room_error)
        self._phases, self._still = np.zeros(0, complex), room.static
        self._other_paths, self._recent_amplitude, self.misses = _OTHER_PATHS, start.amplitude / 2, 0
        for look in start.looks:
            self.add(look)
        self.misses = 0

    def place(self, time_s: float) -> TrackedPlace:
        motion, walk = self._motion(time_s - self._time_s)
        sine, speed, nearness, amplitude = (motion @ self._state[:_EXCESS]).tolist()
        errors = np.sqrt(np.diag(motion @ self._covariance[:_EXCESS, :_EXCESS] @ motion.T + walk))
        sine, held = min(max(sine, -0.999), 0.999), max(amplitude + self._state[_EXCESS], amplitude / 3)
        return TrackedPlace(sine, speed, nearness, amplitude, held, *errors[:_AMPLITUDE].tolist())

    def add(self, look: Look) -> None:
        self._advance(look.time_s)
        if not np.array_equal(look.phases, self._phases):
            self._new_pattern(look.phases)
        still, slopes = self._still_room()
        mapping = real_form(look.mapping)
        slopes, left = mapping @ slopes, real_parts((look.heard - still @ look.precoder).ravel())
        unsteady = look.through(self.room.restless + jitter(still, NEW_PRECODER)) + look.noise * np.eye(
            still.size
        )
        unknown = slopes @ self._covariance @ slopes.T
        noise = real_form(unsteady + look.through(self._other_echoes())) / 2
        sine, gain = self._likeliest(look, left, noise + unknown)

        around = np.array([sine, *self._state[_SHAPING[1:]]]) + _STEP * np.eye(5, 4, -1)
        shapes = self._shapes(look, around)
        echo = real_parts(gain * shapes[0])
        seen = echo @ np.linalg.solve(real_form(unsteady) / 2 + unknown, echo) / 2
        if seen < _LEAST_SNR or abs(gain) < _LEAST_SHARE * self._recent_amplitude:
            self.misses += 1
            return
        slopes[:, _SHAPING] = real_parts(gain * (shapes[1:] - shapes[0]) / _STEP).T
        slopes[:, _AMPLITUDE] = slopes[:, _EXCESS] = echo / abs(gain)
        left -= slopes[:, _AMPLITUDE] * self._held + slopes[:, _SINE] * (self._state[_SINE] - sine)
        # The phase is free, which is as if there were a very large noise along it.
        sideways = real_parts(3j * gain * shapes[0])
        self._update(left, slopes, noise + np.outer(sideways, sideways))
        self._recent_amplitude, self.misses = max(self._recent_amplitude, self._state[_AMPLITUDE]), 0

    @property
    def _held(self) -> float:
        return float(self._state[_AMPLITUDE] + self._state[_EXCESS])

    def _matrix(self, parts: RealArray) -> ComplexArray:
        real, imaginary = parts.reshape(2, *self._still.shape)
        return np.asarray(real + 1j * imaginary)

    def _still_room(self) -> tuple[ComplexArray, RealArray]:
        """Return the room's response, and how its parts change with the state."""
        chains = np.outer(*np.exp(1j * self._state[self._turns]).reshape(2, -1))
        response = chains * (self._still + self._matrix(self._state[self._change] + self._state[self._error]))
        slopes = np.zeros((2 * response.size, self._state.size))
        slopes[:, self._turns] = real_parts(1j * chain_slopes(response)).T
        slopes[:, self._change] = slopes[:, self._error] = real_form(np.diag(chains.ravel()))
        return response, slopes

    def _new_pattern(self, phases: ComplexArray) -> None:
        self._phases, self._still = phases, self._first_room.at(phases[None])[0]
        for part in (self._error, _EXCESS):
            self._state[part] = self._covariance[part] = self._covariance[:, part] = 0
        self._covariance[self._error, self._error] = self._room_error
        self._covariance[_EXCESS, _EXCESS] = (_EXCESS_SHARE * self._state[_AMPLITUDE]) ** 2

    def _motion(self, seconds: float) -> tuple[RealArray, RealArray]:
        """Return how the target's first four numbers move on, and the covariance that they gain."""
        motion, span = np.eye(4), abs(seconds)
        motion[_SINE, _SPEED] = seconds
        turning = (_SPEED_WALK * self.room.survey.beamwidth + _TURNING * abs(self._state[_SPEED])) ** 2
        others = _NEARNESS_WALK / self._region.nearest_m, _AMPLITUDE_WALK * self._state[_AMPLITUDE]
        walk = np.diag([turning * span**3 / 3, turning * span, *(span * np.square(others))])
        walk[_SINE, _SPEED] = walk[_SPEED, _SINE] = turning * span * seconds / 2
        return motion, walk

    def _advance(self, time_s: float) -> None:
        seconds, self._time_s = time_s - self._time_s, time_s
        motion, walk = self._motion(seconds)
        self._state[:4] = motion @ self._state[:4]
        self._covariance[:4] = motion @ self._covariance[:4]
        self._covariance[:, :4] = self._covariance[:, :4] @ motion.T
        self._covariance[:4, :4] += walk
        drift = np.zeros(self._state.size)
        drift[self._turns] = _CHAIN_WALK**2
        drift[self._change] = np.tile(np.abs(_LEAKAGE_WALK * self.room.static.ravel()) ** 2, 2)
        self._covariance += np.diag(drift * abs(seconds))
        self._recent_amplitude *= math.exp(-abs(seconds) / _FORGET_S)

    def _paths(self, rows: RealArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the receive and the transmit channel under the present pattern, for rows of `_SHAPING` numbers."""
        sines, nearness, real, imaginary = rows.T
        phases = self._phases + (real + 1j * imaginary - self.room.offset)[:, None]
        return self.room.paths(phases, self.room.survey.towards(sines, nearness))

    def _shapes(self, look: Look, rows: RealArray) -> ComplexArray:
        """Return what the look would hear of an echo with α = 1, shape (rows, M²)."""
        back, out = self._paths(rows)
        return np.asarray((back[:, :, None] * (out @ look.precoder)[:, None]).reshape(len(rows), -1))

    def _other_echoes(self) -> ComplexArray:
        """Return the covariance of the echoes that meet the surface once, or not at all."""
        back, out = (side[0] for side in self._paths(self._state[None, _SHAPING]))
        spread = [np.eye(side.size) * np.mean(np.abs(side) ** 2) * self._other_paths for side in (back, out)]
        once = np.kron(spread[0], np.outer(out, out.conj())) + np.kron(np.outer(back, back.conj()), spread[1])
        return np.asarray(self._state[_AMPLITUDE] ** 2 * (once + np.kron(*spread)))

    def _likeliest(self, look: Look, left: RealArray, covariance: RealArray) -> tuple[float, complex]:
        """Return the sine and α at which to linearise, from a grid over where the target may be."""
        deviations = np.linspace(-3, 3, 19)
        rows = np.tile(self._state[_SHAPING], (deviations.size, 1))
        rows[:, 0] += deviations * math.sqrt(self._covariance[_SINE, _SINE])
        shapes = self._shapes(look, rows)
        basis = np.stack([real_parts(shapes), real_parts(1j * shapes)], axis=1)
        weighted = basis @ np.linalg.inv(covariance)
        # The covariance is nearly circular, so α's real and imaginary parts can be found apart.
        match, sizes = weighted @ left, (weighted * basis).sum(axis=-1) + 1e-300
        gains = match / sizes
        spread = self._covariance[_AMPLITUDE:_OFFSET, _AMPLITUDE:_OFFSET].sum() + 1 / sizes.mean(axis=1)
        surprise = (np.hypot(*gains.T) - self._held) ** 2 / spread
        best = int((deviations**2 + surprise - (gains * match).sum(axis=1)).argmin())
        return float(rows[best, 0]), complex(*gains[best])

    def _update(self, left: RealArray, slopes: RealArray, noise: RealArray) -> None:
        state, crossed = self._state, slopes @ self._covariance
        factor = cho_factor(crossed @ slopes.T + noise)
        # A look that fits worse than expected counts for less.
        if (misfit := left @ cho_solve(factor, left) / left.size) > 2:
            factor = cho_factor(crossed @ slopes.T + noise * misfit / 2)
        self._other_paths *= 0.7 + 0.4 * min(misfit, 3.0)
        self._other_paths = min(max(self._other_paths, _FEWEST_PATHS), _MOST_PATHS)
        gain = cho_solve(factor, crossed).T
        state += gain @ left
        self._covariance -= gain @ crossed
        self._covariance = (self._covariance + self._covariance.T) / 2
        state[_NEARNESS] = min(max(state[_NEARNESS], 0.0), 1 / self._region.nearest_m)
        state[_AMPLITUDE] = max(state[_AMPLITUDE], 0.1 * self._recent_amplitude)
        drifted = self._first_room.drifted(state[self._turns], self._matrix(state[self._change]))
        self.room = replace(drifted, offset=complex(*state[_OFFSET:_ROOM]))
