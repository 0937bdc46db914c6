"""The pole pair of a damped pendulum."""

import cmath
import math


def pendulum_poles(period_s: float, damping: float) -> tuple[complex, complex]:
    """The roots of s² + 2·D·ω₀·s + ω₀², ω₀ = 2π/T, in rad/s. They are real from D = 1 up."""
    omega = math.tau / period_s
    offset = omega * cmath.sqrt(damping**2 - 1)
    return -damping * omega + offset, -damping * omega - offset


def period_and_damping(first: complex, second: complex) -> tuple[float, float]:
    """The inverse of `pendulum_poles`."""
    omega = math.sqrt(abs(first * second))
    return math.tau / omega, -(first + second).real / (2 * omega)
