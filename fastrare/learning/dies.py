"""The loss of chips whose cells share some inputs, by nested importance sampling on the posterior.

The outer sample is of dies, and the inner one of cells. Each die's cells give its own failure
probability, and that the chance that its chip fails.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fastrare.base.intervals import sigma_of
from fastrare.definition.event import Event
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.sampling import systematic
from fastrare.learning.features import MOST_VALUES, Subspace
from fastrare.learning.learner import Learner
from fastrare.learning.mixture import shaped
from fastrare.learning.pool import USUAL_SIZE, populate
from fastrare.learning.posterior import Posterior
from fastrare.learning.survey import STEP, TINY, Integrands, Survey
from fastrare.results.chips import RANKS, Chip

RAREST, MODES = 1e-30, 24
DIE_RADII = 0.0, 1.5, 3.0, 4.5
CELL_RADII = 0.0, 1.5, 3.0, 4.2, 5.4, 6.6, 7.8, 9.0
FINAL_POINTS, PILOT_POINTS, BLOCKS = 2**20, 2**14, 8
CELLS = 128, 2**14  # the fewest and the most for one die
KEPT_POINTS = 8000
FIRST_SHARE = 0.2  # of a fitted proposal, which stays with the Gaussians that it began from
REFRESH = 1.3  # growth of the calls, after which the modes are looked for again
LEAST_DIES = 5  # beyond a rank, for its sigma level to be read from them
MOST_SIGMA = 14.0


class _Proposals(NamedTuple):
    dies: GaussianMixture
    cells: GaussianMixture


class _Block(NamedTuple):
    """Some dies, each with the same cells. Both have weights that add up to about 1."""

    dies: np.ndarray
    die_weights: np.ndarray
    cells: np.ndarray
    cell_weights: np.ndarray
    chances: np.ndarray  # (dies, cells)

    @property
    def probabilities(self) -> np.ndarray:
        return self.chances @ self.cell_weights


@dataclass(frozen=True, eq=False)
class _Nesting:
    """A posterior in the whole space, some of whose inputs are shared."""

    posterior: Posterior
    is_shared: np.ndarray
    random: np.random.Generator

    def joined(self, dies: np.ndarray, cells: np.ndarray) -> np.ndarray:
        u = np.empty((*np.broadcast_shapes(dies.shape[:-1], cells.shape[:-1]), len(self.is_shared)))
        u[..., self.is_shared], u[..., ~self.is_shared] = dies, cells
        return u.reshape(-1, len(self.is_shared))

    def first_proposals(self, failing: np.ndarray, radii: tuple[float, ...]) -> _Proposals | None:
        """Toward the modes of a cell on any die, and on the nominal die, where others may lead."""
        dim, local = len(self.is_shared), ~self.is_shared
        found = []
        for basis in None, np.eye(dim)[:, local]:
            own = replace(self.posterior, space=Subspace(dim, basis))
            pool = populate(own, USUAL_SIZE, own.space.inside(failing), RAREST, self.random)
            if pool.has_failures:
                centres, shares = pool.centres(MODES, self.random)
                found.append((centres if basis is None else centres @ basis.T, shares))
        if not found:
            return None
        centres, shares = map(np.concatenate, zip(*found, strict=True))
        dies = _along(found[0][0][:, self.is_shared], found[0][1], DIE_RADII)
        return _Proposals(dies, _along(centres[:, local], shares, radii))

    def blocks(self, proposals: _Proposals, dies: int, cells: int, count: int) -> Iterator[_Block]:
        """`dies` and `cells` are those of one block, and powers of two."""
        for _ in range(count):
            outer, outer_logs = proposals.dies.draw_evenly(dies, self.random)
            inner, inner_logs = proposals.cells.draw_evenly(cells, self.random)
            pieces = np.array_split(
                outer, min(dies * cells * len(self.is_shared) // MOST_VALUES + 1, dies)
            )
            chances = [
                self.posterior.failure_chance(self.joined(p[:, None], inner)) for p in pieces
            ]
            yield _Block(
                outer, np.exp(outer_logs) / dies, inner, np.exp(inner_logs) / cells,
                np.concatenate(chances).reshape(dies, cells),
            )  # fmt: skip


def _along(centres: np.ndarray, shares: np.ndarray, radii: tuple[float, ...]) -> GaussianMixture:
    """Unit Gaussians at each of these radii, in the directions of the centres."""
    lengths = np.linalg.norm(centres, axis=1)
    directions, shares = centres / (lengths[:, None] + TINY), shares * np.minimum(lengths, 1) + 1e-9
    places = np.vstack([radius * directions for radius in radii])
    return GaussianMixture.of_units(places, np.tile(shares, len(radii)))


def sigmas_by_rank(
    posterior: Posterior, is_shared: np.ndarray, failing: np.ndarray, random: np.random.Generator
) -> list[float]:
    """As `Dies.sigmas`. Empty if the posterior has no failure."""
    nesting = _Nesting(posterior, is_shared, random)
    if not (proposals := nesting.first_proposals(failing, CELL_RADII)):
        return []
    blocks = list(nesting.blocks(proposals, 256, 1024, BLOCKS // 2))
    probabilities = np.concatenate([each.probabilities for each in blocks])
    order = np.argsort(-probabilities)
    weights = np.concatenate([each.die_weights for each in blocks])[order]
    ranks = -ndtri((np.cumsum(weights) - weights / 2) / weights.sum())[LEAST_DIES:-LEAST_DIES]
    sigmas = -ndtri(probabilities[order].clip(0, 1)).clip(-MOST_SIGMA, MOST_SIGMA)[
        LEAST_DIES:-LEAST_DIES
    ]
    found = np.interp(RANKS, ranks[::-1], sigmas[::-1])
    # Beyond the worst die of the sample it goes on straight.
    slope = np.interp(ranks[0] - 1, ranks[::-1], sigmas[::-1]) - sigmas[0]
    return (found - slope * np.maximum(RANKS - ranks[0], 0)).tolist()


class ChipLoss:
    """A `Reading` whose one answer is the share of chips that fail."""

    def __init__(self, chip: Chip, is_shared: np.ndarray, random: np.random.Generator) -> None:
        self._chip, self._is_shared, self._random = chip, is_shared, random
        self._depth = sigma_of(chip.probability_for(0.5))
        self._first: _Proposals | None = None
        self._found_at: tuple[int, Event | None] = 0, None

    def check(self) -> None:
        """Any posterior has an answer."""

    def survey(
        self, learner: Learner, event: Event, position: np.ndarray, effort: float
    ) -> Survey | None:
        nesting = _Nesting(learner.posterior(event, position, True), self._is_shared, self._random)
        count, known = self._found_at
        if learner.count > REFRESH * count or event != known or effort > 0.1 or not self._first:
            radii = tuple(max(self._depth + step, 0) for step in (-1.5, 0, 1.5))
            self._first = nesting.first_proposals(learner.failing(event)[0], radii)
            self._found_at = learner.count, event
        if not (proposals := self._first):
            return None
        elasticity = 1.0
        for _ in range(2 if effort > 0.1 else 1):
            blocks = list(nesting.blocks(proposals, PILOT_POINTS // 256, 256, 2))
            if not (loss := sum(self._loss(each).sum() for each in blocks)):
                return None
            elasticity = sum(self._slopes(each) @ each.probabilities for each in blocks) / loss
            proposals = self._refitted(blocks, self._first)
        # A steep loss, as with many spares, would be biased by the noise in each die's probability.
        size = 2 ** int(math.log2(effort * FINAL_POINTS / BLOCKS))
        cells = min(2 ** round(math.log2(np.clip(256 * elasticity**2, *CELLS))), size // 4)
        blocks = list(nesting.blocks(proposals, size // cells, cells, BLOCKS))
        return self._of_blocks(nesting, event, blocks)

    def _loss(self, block: _Block, factor: float = 1.0) -> np.ndarray:
        return block.die_weights * self._chip.loss(factor * block.probabilities)

    def _slopes(self, block: _Block) -> np.ndarray:
        """Of the loss, by each die's probability."""
        drop = self._loss(block) - self._loss(block, 1 - STEP)
        return np.maximum(drop, 0) / (STEP * block.probabilities + TINY)

    def _refitted(self, blocks: list[_Block], first: _Proposals) -> _Proposals:
        """The dies follow their part in the loss, and the cells theirs in its slope."""
        dies = [(b.dies, self._loss(b)) for b in blocks]
        cells = [(b.cells, self._slopes(b) @ b.chances * b.cell_weights) for b in blocks]
        fitted = []
        for own, parts in zip(first, (dies, cells), strict=True):
            points, weights = map(np.concatenate, zip(*parts, strict=True))
            if weights.any():
                own = shaped(points, weights / weights.max(), self._random).joined(own, FIRST_SHARE)
            fitted.append(own)
        return _Proposals(*fitted)

    def _of_blocks(self, nesting: _Nesting, event: Event, blocks: list[_Block]) -> Survey | None:
        posterior, losses = nesting.posterior, np.array([self._loss(b).sum() for b in blocks])
        if not losses.any():
            return None
        points, weights = [], []
        for block in blocks:  # the pairs of a die and a cell that may matter
            own = np.outer(self._slopes(block) + TINY, block.cell_weights).ravel() / len(blocks)
            failing = own * block.chances.ravel()
            by_die = np.repeat(failing.reshape(block.chances.shape).sum(axis=1), len(block.cells))
            odds = (
                failing / (failing.sum() + TINY) + by_die / (by_die.sum() + TINY) + 0.2 / len(own)
            )
            rows = systematic(odds, count := KEPT_POINTS // len(blocks), self._random)
            die, cell = np.divmod(rows, len(block.cells))
            points.append(nesting.joined(block.dies[die], block.cells[cell]))
            weights.append(own[rows] / odds[rows] * odds.sum() / count)
        die_weights = np.concatenate([b.die_weights for b in blocks]) / len(blocks)
        probabilities = np.concatenate([b.probabilities for b in blocks])
        if losses.mean() > 0.5:  # the rarer of loss and yield is the better known
            die_weights, losses = (
                die_weights / die_weights.sum(),
                losses / [b.die_weights.sum() for b in blocks],
            )

        def integrands(u: np.ndarray) -> Integrands:
            chances = ndtr(-posterior.score(u))[:, None]
            means = posterior.failure_chance(u)[:, None]
            return Integrands(means, chances * (1 - chances), np.minimum(chances, 1 - chances))

        def realised(u: np.ndarray, outputs: np.ndarray) -> np.ndarray:
            return (event.fails(outputs) | event.undefined(outputs))[:, None].astype(float)

        def answers(factors: np.ndarray) -> np.ndarray:
            return np.array([min(die_weights @ self._chip.loss(factors[0] * probabilities), 1.0)])

        u, noise = (
            np.vstack(points),
            losses.std(ddof=1) / losses.mean() / math.sqrt(len(losses) - 2),
        )
        return Survey(
            posterior, u, np.concatenate(weights), integrands(u), integrands, realised, answers,
            np.array([noise]), min(float(ndtr(-self._depth)) * answers(np.ones(1))[0] + TINY, 1.0),
        )  # fmt: skip
