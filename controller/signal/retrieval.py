"""Phase retrieval: h(φ) = h_d + Cᵀφ from captures y_p = exp(jθ_p) (h(φ_p) + noise), with every θ_p unknown.

With one antenna only |h(φ_p)| is left, and a plain descent ends in a false minimum. So message passing finds the
right valley first (vector AMP for a generalised linear model: Schniter, Rangan and Fletcher, 2016), and a descent
then finds its floor. Each step of either is two products with a P × (groups + 1) matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from controller.model.channels import Cascade
from controller.model.scenario import complex_normal
from controller.shapes import ComplexArray, RealArray

_MESSAGES = 150
_DAMPING = 0.7
_FEW_GROUPS = 24
_PROJECTIONS = 50
_DESCENT_STEPS = 200
# The most noise that is assumed, against the surface's power. With more, a fit that has not yet found the channel
# would call everything noise, and stay there.
_MOST_NOISE = 0.05
# Powers are in units of the captures' mean power, and none is taken as less than this.
_FLOOR = 1e-14


@dataclass(frozen=True, eq=False)
class PatternSpace:
    """The responses to P patterns that are linear in φ: a constant, and the SVD of the patterns less their mean.

    Attributes:
        basis: Orthonormal columns, shape (P, rank + 1). The first is the constant.
        gains: The squared singular values, shape (rank,).
        to_groups: From weights on the other columns to C, shape (groups, rank).
        mean: The mean pattern.
    """

    basis: ComplexArray
    gains: RealArray
    to_groups: ComplexArray
    mean: ComplexArray

    @classmethod
    def of(cls, phases: ComplexArray) -> "PatternSpace":
        mean = phases.mean(axis=0)
        centred = phases - mean
        gains, axes = np.linalg.eigh(centred.conj().T @ centred)
        kept = gains > 1e-10 * max(gains[-1], 1.0)
        to_groups = axes[:, kept] / np.sqrt(gains[kept])
        constant = np.full(len(phases), len(phases) ** -0.5, complex)
        return cls(np.column_stack([constant, centred @ to_groups]), gains[kept], to_groups, mean)

    def weights(self, responses: ComplexArray) -> ComplexArray:
        """Return the least-squares weights of responses of shape (P, ...)."""
        columns = responses.reshape(len(responses), -1)
        return np.asarray((columns.conj().T @ self.basis).conj().T.reshape(-1, *responses.shape[1:]))

    def responses(self, weights: ComplexArray) -> ComplexArray:
        return np.asarray((self.basis @ weights.reshape(len(weights), -1)).reshape(-1, *weights.shape[1:]))

    def cascade(self, weights: ComplexArray) -> Cascade:
        reflected = self.to_groups @ weights[1:]
        return Cascade(weights[0] * self.basis[0, 0] - self.mean @ reflected, reflected)

    def prior(self, surface_power: RealArray) -> RealArray:
        """Return each weight's variance, if the groups are independent and share this power in one capture."""
        count = len(self.basis)
        shares = np.multiply.outer(count * self.gains / (self.gains.sum() or 1.0), surface_power + _FLOOR)
        return np.concatenate([np.full((1, *surface_power.shape), 1e3 * count), shares])


@dataclass(frozen=True, eq=False)
class Retrieved:
    """A channel, up to a common phase.

    Attributes:
        noise: The variance of the noise in one captured entry.
        coherent: Whether the captures turned out to share one phase, as on a shared clock.
    """

    cascade: Cascade
    noise: float
    coherent: bool


def _power(values: ComplexArray) -> RealArray:
    return np.asarray(values.real**2 + values.imag**2)


def _pass_messages(space: PatternSpace, captures: ComplexArray, guesses: ComplexArray) -> ComplexArray:
    """Return the weights, shape (rank + 1, starts, M), reached from guessed responses of shape (P, starts, M).

    Two estimates of the responses correct each other. One knows the captures, and averages over each one's phase.
    The other knows that the responses are linear in φ. Each passes on only what the other did not tell it, with
    a variance for each antenna. The noise and the surface's power are learnt on the way.
    """
    count, heard = len(captures), captures[:, None]
    strength = _power(heard)
    variance = np.broadcast_to(strength.mean(axis=0) + _FLOOR, guesses.shape[1:])
    surface_power, noise = variance, np.full((guesses.shape[1], 1), 1e-2 * variance.min())
    for _ in range(_MESSAGES):
        spread = variance + noise
        overlap = (heard.conj() * guesses / spread).sum(axis=-1, keepdims=True)
        size = np.abs(overlap) + _FLOOR
        certainty = special.i1e(2 * size) / special.i0e(2 * size)
        step = heard * (overlap * (certainty / size)) - guesses
        doubt = (strength * (1 - certainty**2)).mean(axis=0)
        learnt = np.clip(1 - doubt / spread, 0.02, 1.0)
        observed, observed_variance = guesses + step / learnt, spread / learnt - variance + _FLOOR
        share = noise / spread
        noise = (share**2 * (_power(step).mean(axis=0) + doubt) + share * variance).mean(-1, keepdims=True)
        noise = np.minimum(noise, _MOST_NOISE * surface_power.mean(axis=-1, keepdims=True))

        prior = space.prior(surface_power)
        # Every other start expects a direct path no stronger than a group. Where the weakest captures were lost,
        # the rest look like a strong direct path, and a start that allows one settles on it.
        prior[0, ::2] = prior[-1, ::2]
        kept = prior / (prior + observed_variance)
        weights = kept * space.weights(observed)
        surface_power = (_power(weights) + kept * observed_variance)[1:].sum(axis=0) / count
        used = np.minimum(kept.sum(axis=0) / count, 0.95)
        guesses = guesses + _DAMPING * ((space.responses(weights) - used * observed) / (1 - used) - guesses)
        variance = variance + _DAMPING * (observed_variance * used / (1 - used) - variance)
    return np.asarray(weights)


def _unexplained(space: PatternSpace, captures: ComplexArray, weights: ComplexArray) -> ComplexArray:
    """Return the model's responses less the captures, each capture under the phase that suits it best."""
    responses = space.responses(weights)
    overlap = (captures.conj() * responses).sum(axis=-1, keepdims=True)
    return np.asarray(responses - captures * np.exp(1j * np.angle(overlap)))


def _noise(space: PatternSpace, captures: ComplexArray, weights: ComplexArray) -> float:
    spare = captures.size - weights.size - (len(captures) - 1) / 2
    return float(_power(_unexplained(space, captures, weights)).sum() / max(spare, 1))


def _descend(space: PatternSpace, captures: ComplexArray, weights: ComplexArray) -> ComplexArray:
    """Return the most probable weights near these. The prior keeps what the captures cannot show near zero."""
    noise = _noise(space, captures, weights) + _FLOOR
    surface_power = _power(weights[1:]).sum(axis=0) / len(captures) + _FLOOR
    ridge = min(noise, _MOST_NOISE * surface_power.mean()) / space.prior(surface_power)
    unit = np.sqrt(noise / (1 + ridge))

    def cost(move: RealArray) -> tuple[float, RealArray]:
        trial = weights + unit * move.view(complex).reshape(weights.shape)
        left = _unexplained(space, captures, trial)
        slope = 2 * unit * (space.weights(left) + ridge * trial) / noise
        return float(_power(left).sum() + (ridge * _power(trial)).sum()) / noise, slope.ravel().view(float)

    options = {"maxiter": _DESCENT_STEPS, "ftol": 1e-6}
    found = optimize.minimize(cost, np.zeros(2 * weights.size), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(weights + unit * found.x.view(complex).reshape(weights.shape))


def _project(space: PatternSpace, captures: ComplexArray, guesses: ComplexArray) -> ComplexArray:
    """Return the weights that alternating projections reach, with the shapes of `_pass_messages`."""
    weights = space.weights(guesses)
    for _ in range(_PROJECTIONS):
        weights = weights - 1.5 * space.weights(_unexplained(space, captures[:, None], weights))
    return weights


def _search(space: PatternSpace, captures: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Return the best weights from several random starts.

    Message passing rests on averages over many groups, and with a few it can miss from every start. But a problem
    so small has few valleys, and plain projections from many starts visit them all.
    """
    count, antennas = captures.shape
    starts = int(np.clip(2048 // (count * antennas**2), 2, 16))
    guesses = np.sqrt(_power(captures).mean(axis=0)) * complex_normal(rng, count, 3 * starts, antennas)
    candidates = [_pass_messages(space, captures, 0.3 * guesses[:, :starts])]
    if len(space.gains) <= _FEW_GROUPS:
        candidates.append(_project(space, captures, guesses))
    ends = []
    for found in candidates:
        misfits = _power(_unexplained(space, captures[:, None], found)).sum(axis=(0, 2))
        ends += [_descend(space, captures, found[:, start]) for start in np.argsort(misfits)[:2]]
    return min(ends, key=lambda weights: _noise(space, captures, weights))


def retrieve(
    space: PatternSpace, captures: ComplexArray, rng: np.random.Generator, start: ComplexArray | None = None
) -> Retrieved:
    """Fit a channel to captures of shape (P, M).

    Args:
        start: Responses to the same patterns from a channel that is nearly right. Only a descent is then made.
    """
    scale = float(np.sqrt(_power(captures).mean())) or 1.0
    # Along their principal axes the antennas are uncorrelated, so that one variance for each describes them.
    axes = np.linalg.eigh((captures / scale).conj().T @ (captures / scale))[1]
    captures = captures @ axes / scale
    weights = _search(space, captures, rng) if start is None else space.weights(start @ axes / scale)
    weights = _descend(space, captures, weights)
    noise = _noise(space, captures, weights)

    # Where the captures share a phase, using that is far more accurate.
    linear = space.weights(captures)
    spare = captures.size - linear.size
    linear_noise = float(_power(captures - space.responses(linear)).sum()) / max(spare, 1)
    if coherent := spare > 0 and linear_noise <= min(2 * noise + _FLOOR, 0.7):
        weights, noise = linear, linear_noise
    return Retrieved(space.cascade(weights @ axes.conj().T * scale), noise * scale**2, coherent)
