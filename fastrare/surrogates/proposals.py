"""A Gaussian mixture on a surrogate's failure region. It costs no call of g."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastrare.clustering import effective_size
from fastrare.importance.exploration import draw_widened
from fastrare.importance.gaussians import Gaussian, GaussianMixture, leading_directions
from fastrare.importance.mixtures import fit_mixture, refit
from fastrare.importance.sampling import Proposal
from fastrare.mcmc.descent import descend
from fastrare.mcmc.levels import Level
from fastrare.results.estimates import Failures
from fastrare.surrogates.belief import Belief
from fastrare.surrogates.integration import Budgeted
from fastrare.surrogates.surrogate import Surrogate

SIZES = (1, 2, 4, 8, 16, 32, 64, 128)
STEPS, KEPT, APART = 60, 4, 8  # of each chain
UNCOVERED = 300  # times the usual weight
MOST_ADDED = 24
THINNEST = 0.02  # the least slack around the limit, without which chains stall in a thin band


def propose(
    belief: Belief,
    failing: np.ndarray,
    depth: float,
    random: np.random.Generator,
    start: GaussianMixture | None = None,
) -> GaussianMixture | None:
    """`failing` are known failures, and `depth` is their distance from the origin, roughly.

    A `start` is kept, and gains components where it falls short. None if the surrogate has no
    failure region.
    """
    surrogate = belief.surrogate
    slack = min(max(belief.error, THINNEST), 0.3) * surrogate.unit
    states = _explore(Budgeted(surrogate, 2**62, slack), failing, depth, random)
    if states is None:
        return start
    mixture = start or refine(_fit(surrogate, states, random), belief, random)
    logs = mixture.log_weight(states.reshape(-1, surrogate.dim)).reshape(KEPT, -1)
    # A chain that stays where the weights are large has found a mode of its own.
    uncovered = np.median(logs, axis=0) > np.quantile(logs, 0.3) + math.log(UNCOVERED)
    if uncovered.any():
        mixture = mixture.joined(_fit(surrogate, states[:, uncovered], random, few=True), 0.2)
    return mixture


def _fit(
    surrogate: Surrogate, states: np.ndarray, random: np.random.Generator, few: bool = False
) -> GaussianMixture:
    """If the chains are `few`, each may be a mode, and none can be held out."""
    x, held = states.reshape(-1, surrogate.dim), np.tile(random.random(states.shape[1]) < 0.3, KEPT)
    normals, weights = unit_normals(surrogate, x), np.ones(len(x))
    basis = None
    if surrogate.dim > 10:
        basis = leading_directions(normals, weights / len(x), 0.999)[0]
        basis = basis if 2 * basis.shape[1] <= surrogate.dim else None
    if basis is not None:
        x, normals = x @ basis, normals @ basis
    # Across its normal a failing point is mostly noise, which hides the modes among many inputs.
    feet = normals * np.einsum("ij,ij->i", x, normals)[:, None]
    if few:
        mixture = _shifted(feet.reshape(KEPT, -1, x.shape[1]).mean(axis=0))
    else:
        mixture = fit_mixture(
            GaussianMixture, x, weights, random, sizes=SIZES, held_out=held, independence=0.5,
            features=[feet] if x.shape[1] > 3 else [], normals=normals,
        )  # fmt: skip
    return replace(mixture, basis=basis).defensive()


def _shifted(centres: np.ndarray) -> GaussianMixture:
    """Unit Gaussians on centres that lie apart, the nearest to the origin first."""
    parts: list[Gaussian] = []
    centres = centres[np.argsort((centres**2).sum(axis=1))]
    while len(centres) and len(parts) < MOST_ADDED:
        near = ((centres - centres[0]) ** 2).sum(axis=1) < 2.5**2
        parts.append(
            Gaussian(centres[near].mean(axis=0), np.eye(centres.shape[1], 1), np.ones(1), 1.0)
        )
        centres = centres[~near]
    return GaussianMixture(np.full(len(parts), 1 / len(parts)), tuple(parts))


def refine(
    mixture: GaussianMixture, belief: Belief, random: np.random.Generator, last: bool = False
) -> GaussianMixture:
    """Cross-entropy steps on the surrogate, which above all set the shares of the modes.

    Until the `last` time slight modes are kept, since they may only be ones that are not yet learnt.
    """
    surrogate = belief.surrogate
    belief = replace(belief, errors=np.maximum(belief.errors, THINNEST / 4))
    n = min(5000 + 100 * len(mixture.parts), 4 * 10**6 // surrogate.dim)
    for _ in range(3 if last else 1):
        u, weights = _failing_draws(mixture, belief, n, random)
        if len(u) < 30:
            break
        weights = np.minimum(weights / weights.sum(), 1 / np.sqrt(len(u)))
        normals = mixture.inside(unit_normals(surrogate, u))
        fitted = refit(mixture, mixture.inside(u), weights, 1, normals=normals)
        mixture = replace(fitted, basis=mixture.basis).pruned(1e-4 if last else 1e-12).defensive()
    return mixture


def refitted(
    mixture: GaussianMixture, surrogate: Surrogate, failures: Sequence[Failures]
) -> GaussianMixture:
    """To true failures, where the surrogate knows no more than the directions that matter."""
    u = np.vstack([each.points for each in failures])
    weights = np.concatenate([each.weights * effective_size(each.weights) for each in failures])
    normals = mixture.inside(unit_normals(surrogate, u))
    fitted = refit(mixture, mixture.inside(u), weights, 1, normals=normals)
    parts = tuple(part._replace(variances=np.maximum(part.variances, 0.7)) for part in fitted.parts)
    return replace(fitted, parts=parts, basis=mixture.basis).defensive()


def _failing_draws(
    proposal: Proposal, belief: Belief, n: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    points, weights = [], []
    for _ in range(4):
        u, log_weights = proposal.draw(n, random)
        guesses = belief.guess(u)
        inside = guesses > 1e-5
        points.append(u[inside])
        weights.append(np.exp(np.clip(log_weights[inside], -600, 100)) * guesses[inside])
        if sum(map(len, points)) > n / 2:
            break
    return np.vstack(points), np.concatenate(weights)


def unit_normals(surrogate: Surrogate, u: np.ndarray) -> np.ndarray:
    gradients = surrogate.margin_and_gradient(u)[1] / surrogate.unit
    return gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-30)


def _explore(
    region: Budgeted, failing: np.ndarray, depth: float, random: np.random.Generator
) -> np.ndarray | None:
    """States of Markov chains in the region, as (KEPT, chains, dim)."""
    chains = min(1000, max(10**5 // region.dim, 250))
    with_budget = replace(region, remaining=50 * chains)
    found = descend(with_budget, random, lambda *_: chains, p0=0.15).failures
    widened = draw_widened(4 * chains, region.dim, random, depth=depth)
    seeds = []
    for points, share in (
        (found.points if found else widened[:0], 0.4),
        (failing, 0.3),
        (widened, 0.3),
    ):
        points = points[region.margin(points) <= 0] if len(points) else points
        if len(points):
            order = random.permutation(len(points))
            seeds.append(points[np.resize(order, min(int(share * chains), 20 * len(order)))])
    if not seeds:
        return None
    starts = np.vstack(seeds)
    starts = np.resize(starts, (max(len(starts), chains // 2), region.dim))
    level = Level.seeded(region, random, starts, region.margin(starts), 0.0)
    level.grow(STEPS * len(starts))
    steps = STEPS - APART * np.arange(KEPT)
    return np.array([level.points(step * len(starts) + np.arange(len(starts))) for step in steps])
