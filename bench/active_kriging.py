"""Active-learning kriging on OpenTURNS' process, as a peer at few calls.

It is AK-MCS (Echard, Gayton and Lemaire, 2011) with what later papers found to help: a first design
that is wider than the inputs, a linear trend where the calls allow one, a length for each input,
batches, and subset simulation on the process in place of a pool of 1/p points.
"""

import numpy as np
import openturns as ot
from scipy.stats import norm, qmc

import fastrare as fr
from bench.peers import numpy_margin

LEVEL_SIZE, FINAL_SIZE = 2000, 100_000  # of subset simulation on the process
FINAL_CALLS = 500_000  # of importance sampling on it
MOST_LEVELS, MOVES = 16, 4
CANDIDATES = 3000


def fitted(u, y, lengths):
    dim, spread = u.shape[1], y.std() or 1.0
    trend = ot.LinearBasisFactory if len(u) > 2 * dim + 2 else ot.ConstantBasisFactory
    covariance = ot.MaternModel(lengths, [1.0], 2.5)
    covariance.setNuggetFactor(1e-8)
    fitter = ot.GaussianProcessFitter(u, y[:, None] / spread, covariance, trend(dim).build())
    fitter.setOptimizationBounds(ot.Interval([0.3] * dim, [200.0] * dim))
    solver = ot.TNC()
    solver.setMaximumCallsNumber(25)
    fitter.setOptimizationAlgorithm(solver)
    try:
        fitter.run()
    except RuntimeError:  # its line search gave up, so take a solver that needs none
        solver = ot.Cobyla()
        solver.setMaximumCallsNumber(100)
        solver.setCheckStatus(False)
        fitter.setOptimizationAlgorithm(solver)
        fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def mean_of(process):
    """In NumPy, as OpenTURNS' own is too slow for a precise integral."""
    covariance = process.getCovarianceModel()
    lengths, amplitude = np.array(covariance.getScale()), covariance.getAmplitude()[0]
    known = np.array(process.getInputSample()) / lengths
    weights = np.ravel(process.getCovarianceCoefficients()) * amplitude**2
    trend = np.array(process.getTrendCoefficients())

    def mean(u):
        z = u / lengths
        squares = (z**2).sum(axis=1)[:, None] + (known**2).sum(axis=1) - 2 * z @ known.T
        r = np.sqrt(5 * np.maximum(squares, 0))
        line = trend[0] + (u @ trend[1:] if len(trend) > 1 else 0)
        return line + ((1 + r + r * r / 3) * np.exp(-r)) @ weights

    probe = np.ones((1, len(lengths)))
    assert np.allclose(mean(probe), process.getMetaModel()(probe), atol=1e-3)
    return mean


def subset(mean, dim, size, random):
    """The probability, and the samples of the last two levels."""
    u, probability, step = random.standard_normal((size, dim)), 1.0, 0.5
    y, before = mean(u), u
    for _ in range(MOST_LEVELS):
        if (level := np.quantile(y, 0.2)) <= 0:
            break
        rows = np.resize(np.flatnonzero(y <= level), size)
        probability, before, u, y = probability * np.mean(y <= level), u, u[rows], y[rows]
        for _ in range(MOVES):
            moved = np.sqrt(1 - step**2) * u + step * random.standard_normal(u.shape)
            kept = (there := mean(moved)) <= level
            u[kept], y[kept] = moved[kept], there[kept]
            step = min(step * np.exp(kept.mean() - 0.4), 0.95)
    return probability * np.mean(y <= 0), np.vstack([u, before])


def integral(mean, dim, random):
    """By importance sampling on the process, so that the integral's own noise is about 0.2%."""
    found = fr.estimate(
        fr.Problem(mean, dim=dim, trace=False), FINAL_CALLS, "cross-entropy", rng=random
    )
    return subset(mean, dim, FINAL_SIZE, random)[0] if found.warnings else found.probability


def least_sure(process, mean, candidates, count):
    """By the U function, each a fair way from those picked before it."""
    doubts = ot.GaussianProcessConditionalCovariance(process).getConditionalMarginalVariance
    scores = np.abs(mean(candidates)) / np.sqrt(np.abs(np.ravel(doubts(candidates))) + 1e-30)
    picked = []
    for _ in range(count):
        picked.append(best := candidates[scores.argmin()])
        distances = np.linalg.norm(candidates - best, axis=1)
        scores[distances <= np.quantile(distances, 0.5 / count)] = np.inf
    return np.array(picked)


def estimates(problem, budgets, seed):
    """One run's estimate after each of the budgets."""
    ot.Log.Show(ot.Log.NONE)
    g, dim, random = numpy_margin(problem), problem.dim, np.random.default_rng(seed)
    first = min(max(12, 2 * dim), budgets[0] // 2)
    u = 2 * norm.ppf(qmc.LatinHypercube(dim, seed=random).random(first))
    y, lengths, found = g(u), [3.0] * dim, []
    while True:
        process = fitted(u, y, lengths)
        mean, lengths = mean_of(process), process.getCovarianceModel().getScale()
        if len(u) in budgets:
            found.append(integral(mean, dim, random))
            if len(found) == len(budgets):
                return found
        candidates = random.permutation(subset(mean, dim, LEVEL_SIZE, random)[1])[:CANDIDATES]
        count = min(max(len(u) // 6, 2), budgets[len(found)] - len(u))
        new = least_sure(process, mean, candidates, count)
        u, y = np.vstack([u, new]), np.r_[y, g(new)]
