"""Exact proximal steps of a power of a norm along sampled coordinates."""

import math

from .._jit import Array, step_kernel, unsigned


@step_kernel
def prox_radius(
    centre: Array,
    stretch: Array,
    count: int,
    rest: float,
    weight: float,
    power: float,
    guess: float,
) -> float:
    """The root mu >= 0 of ``mu^2 = rest + sum_k (centre_k / (1 + t stretch_k))^2``.

    Here ``t = weight mu^(power - 2)``, and the sum has `count` terms. Newton's method runs from
    `guess` inside a bracket, and bisects whenever a step leaves it or fails to halve.
    """
    low, high, mu, last = math.sqrt(rest), math.inf, guess, math.inf
    for _ in range(400):
        if not mu > 0.0:
            square = rest
            for k in range(count):
                square += centre[k] * centre[k]
            if square == 0.0:
                return 0.0
            mu = math.sqrt(square)
        t = weight * (mu if power == 3.0 else mu ** (power - 2.0))
        square, decline = rest, 0.0
        for k in range(count):
            shrink = 1.0 / (1.0 + t * stretch[k])
            term = (centre[k] * shrink) ** 2
            square += term
            decline += term * (1.0 - shrink)
        step = mu * (mu * mu - square) / (2.0 * (mu * mu + (power - 2.0) * decline))
        if abs(step) <= 1e-9 * mu:  # the error left is this squared
            return mu - step
        # The right side falls as mu grows, so the root lies between mu and its square root.
        other = math.sqrt(square)
        low, high = max(low, min(mu, other)), min(high, max(mu, other))
        if high == 0.0:
            return 0.0
        if low <= mu - step <= high and abs(step) < 0.45 * last:
            mu, last = mu - step, abs(step)
        else:
            mu, last = math.sqrt(max(low, 1e-8 * high)) * math.sqrt(high), math.inf
    return mu


@step_kernel
def norm_power_prox(
    x: Array,
    block: Array,
    count: int,
    weights: Array,
    gradient: Array,
    H: float,
    weight: float,
    power: float,
    square: float,
    stretch: Array,
) -> float:
    """`cubic_prox` for the penalty ``(weight / power) |x|^power``."""
    rest = square
    for k in range(count):
        j = unsigned(block[k])
        rest -= x[j] * x[j]
        stretch[k] = weights[j] / H
        gradient[k] = x[j] - stretch[k] * gradient[k]
    rest = max(rest, 0.0)
    mu = prox_radius(gradient, stretch, count, rest, weight, power, math.sqrt(square))
    t = weight * (mu if power == 3.0 else mu ** (power - 2.0))
    for k in range(count):
        j = unsigned(block[k])
        new = gradient[k] / (1.0 + t * stretch[k])
        gradient[k], x[j] = new - x[j], new
        rest += new * new
    return rest


@step_kernel
def cubic_prox(
    x: Array,
    block: Array,
    count: int,
    weights: Array,
    gradient: Array,
    H: float,
    M: float,
    square: float,
    scratch: Array,
) -> float:
    """Move x to x + Ud, where d minimises ``g'Ud + (H/2)|d|^2 + (M/6)|x + Ud|^3``.

    With u = diag(UU') and mu the new norm of x, a sampled coordinate becomes
    ``(H x_j - u_j g_j) / (H + M mu u_j / 2)``. Safeguarded Newton finds mu in O(p).

    Parameters
    ----------
    x : float array of length n
        Updated in place.
    block, count, weights
        The sample, as `merge_repeats` leaves it.
    gradient : float array of length p
        On entry g on the block; on return the change in x there.
    H, M : float
        Both positive.
    square : float
        ``|x|^2``, passed in so that a step costs nothing in n.
    scratch : float array of length p

    Returns
    -------
    float
        The new ``|x|^2``.
    """
    return norm_power_prox(x, block, count, weights, gradient, H, 0.5 * M, 3.0, square, scratch)
