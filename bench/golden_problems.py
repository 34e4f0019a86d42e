"""What the golden runs are timed on: catalogue problems, and three functions as users write them."""

import numpy as np

import fastrare as fr

MIXING = np.random.default_rng(0).standard_normal((100, 100)) / 10
DENSE_LIMIT = 4.7
STEPS, DT, SHAKE, LOOP_LIMIT = 500, 0.05, 0.09, 2.0
MEMBER_LIMIT = 35.0


def members(x):
    """Four members: each a lognormal strength times a Weibull area, less a Gumbel load."""
    return (x[:, :4] * x[:, 4:8] - x[:, 8:]).min(axis=1)


def dense(x):
    return np.abs(x @ MIXING).max(axis=1)


def loop(x):
    """The peak of a Duffing oscillator under white noise."""
    position = velocity = peak = 0.0
    for step in range(STEPS):
        force = position + 0.1 * position**3
        velocity = (1 - 0.4 * DT) * velocity - DT * force + SHAKE * x[:, step]
        position = position + DT * velocity
        peak = np.maximum(peak, position)
    return peak


STRENGTH = fr.LogNormal(log_mean=5.0, log_std=0.1)
AREA = fr.Weibull(shape=15, scale=1.0)
LOAD = fr.Gumbel(loc=30.0, scale=5.0)

PROBLEMS = {name: fr.problems.get(name) for name in ("leaf", "levy", "powell", "frame", "cube")}
PROBLEMS |= {
    "members": fr.Problem(
        members,
        inputs=[STRENGTH] * 4 + [AREA] * 4 + [LOAD] * 4,
        correlation=0.3 + 0.7 * np.eye(12),
        fails_below=MEMBER_LIMIT,
    ),
    "dense": fr.Problem(dense, dim=100, fails_above=DENSE_LIMIT),
    "loop": fr.Problem(loop, dim=STEPS, fails_above=LOOP_LIMIT),
}
# For the peers: the factor of the normals' correlation, which no run needs to find again.
MEMBER_FACTOR = PROBLEMS["members"]._inputs.dependence.factor
