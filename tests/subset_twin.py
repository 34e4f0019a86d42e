"""Subset simulation in plain NumPy with its chains in lockstep: the twin of the Numba kernel."""

import numpy as np

from fastrare.mcmc.chains import TARGET_ACCEPTANCE


def advance(seeds, margins, g, threshold, scale, normals):
    """One step of every chain for each array in `normals`. Returns all states, and the scale."""
    states, values, seen, n = [seeds], [margins], 0, len(seeds)
    for z in normals:
        candidates = np.sqrt(1 - scale**2) * states[-1] + scale * z
        found = g(candidates)
        inside = found <= threshold
        states.append(np.where(inside[:, None], candidates, states[-1]))
        values.append(np.where(inside, found, values[-1]))
        seen += n
        gain = 2 * n / np.sqrt((seen + 20) * (n + 20))
        scale = min(1.0, scale * np.exp(gain * (inside.mean() - TARGET_ACCEPTANCE)))
    return np.concatenate(states), np.concatenate(values), scale


def subset(g, dim, n, seed):
    """The estimate and the calls, with `n` samples a level."""
    random, chains = np.random.Generator(np.random.SFC64(seed)), n // 10
    u = random.standard_normal((n, dim))
    margins, probability, scale, calls = g(u), 1.0, 0.6, n
    while np.count_nonzero(margins <= 0) < chains and probability > 1e-20:
        best = np.argpartition(margins, chains - 1)[:chains]
        probability *= chains / len(margins)
        normals = (random.standard_normal((chains, dim)) for _ in range(9))
        u, margins, scale = advance(u[best], margins[best], g, margins[best].max(), scale, normals)
        calls += 9 * chains
    return probability * np.mean(margins <= 0), calls
