"""Finds points in the cells into which a traced g's comparisons split standard normal space.

A graph that differs from g only where several rare conditions meet passes any check at random
points. So each comparison, used or not, is made to go its rarer way: alone, together with others,
and along each path through g. The search moves along the gradient of one comparison at a time.
"""

from itertools import combinations

import numpy as np

from fastrare.backends import cpu
from fastrare.graph.nodes import Graph
from fastrare.graph.ops import COMPARISONS

MOST_COMPARISONS = 128  # the rarest, where there are more
MOST_CELLS = 256
ALL_COMBINATIONS = 6  # of up to this many comparisons, every combination is a cell
MOST_TOGETHER = 12
LONGEST_MOVE, FARTHEST = 14.0, 20.0  # in standard deviations
INSIDE = 1e-3  # how far a point goes into a cell, so that rounding does not decide its side
GRID, ZOOMS = 12, 3
DIFFERENCE_STEP = 0.3  # wide enough to see a staircase's slope
MOST_DIRECTIONS = 256  # of finite differences, in one batch
START_RADIUS = 1.5
RARE = 0.05  # of the typical points

Condition = tuple[int, int]  # a comparison's column, and the sign that its gap is to have


def points_in_cells(graph: Graph, own_rows: range, typical: np.ndarray) -> np.ndarray:
    """(n, dim) points, for the comparisons among `own_rows`. `typical` are random points."""
    rows, dim = graph.rows, typical.shape[1]
    ids = [i for i in own_rows if rows[i][0] in COMPARISONS and rows[i][1] != rows[i][2]]
    if not ids:
        return np.empty((0, dim))
    # A gap is positive where its comparison holds.
    gaps = [graph.expr(rows[i][2]) - graph.expr(rows[i][1]) for i in ids]
    holds = (cpu.Kernel(graph, gaps)(typical) > 0).mean(axis=0)
    rarity = np.minimum(holds, 1 - holds)
    random = np.random.default_rng(0)
    order = np.lexsort((random.random(len(ids)), rarity))[:MOST_COMPARISONS]
    columns = {ids[i]: column for column, i in enumerate(order)}
    rarer = [(column, 1 if holds[i] < 0.5 else -1) for column, i in enumerate(order)]
    paths = [
        [(columns[id], 1 if turn else -1) for id, turn in path if id in columns]
        for path in graph.paths
    ]
    rare = rarer[: np.count_nonzero(rarity < RARE)]
    cells = _cells(rare, [path for path in paths if set(path) & set(rare)], random)
    if not cells:
        return np.empty((0, dim))
    gaps_at = cpu.Kernel(graph, [gaps[i] for i in order])
    start = typical[0] * START_RADIUS / max(np.linalg.norm(typical[0]), START_RADIUS)
    with np.errstate(all="ignore"):
        return np.vstack([_search(gaps_at, cells, side * start, random) for side in (1, -1)])


def _cells(
    rare: list[Condition], paths: list[list[Condition]], random: np.random.Generator
) -> list[list[Condition]]:
    cells = [[condition] for condition in rare]
    if len(rare) <= ALL_COMBINATIONS:
        together = [
            list(cell) for size in range(2, len(rare) + 1) for cell in combinations(rare, size)
        ]
    else:
        sizes = random.integers(2, min(MOST_TOGETHER, len(rare)) + 1, MOST_CELLS // 4)
        together = [
            [rare[i] for i in random.choice(len(rare), size, replace=False)] for size in sizes
        ]
    others = [*together, *paths]
    return cells + [others[i] for i in random.permutation(len(others))[: MOST_CELLS - len(cells)]]


def _search(
    gaps_at: cpu.Kernel,
    cells: list[list[Condition]],
    start: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Each sweep mends the first condition that a cell's point does not meet."""
    slopes = _slopes(gaps_at, start, random)
    signs = np.zeros((len(cells), len(slopes)))
    for row, cell in zip(signs, cells, strict=True):
        row[[column for column, _ in cell]] = [sign for _, sign in cell]
    points, has_moved = np.tile(start, (len(cells), 1)), np.zeros(len(cells), bool)
    open_cells = np.arange(len(cells))
    for _ in range(min(2 * max(map(len, cells)), MOST_TOGETHER)):
        unmet = (signs[open_cells] != 0) & ~(signs[open_cells] * gaps_at(points[open_cells]) > 0)
        open_cells, columns = open_cells[unmet.any(axis=1)], unmet[unmet.any(axis=1)].argmax(axis=1)
        if not len(open_cells):
            break
        wanted = signs[open_cells, columns]
        directions = wanted[:, None] * slopes[columns]
        moves = _moves(gaps_at, points[open_cells], directions, columns, wanted)
        points[open_cells] += np.nan_to_num(moves)[:, None] * directions
        has_moved[open_cells] |= np.isfinite(moves)
        signs[open_cells[np.isnan(moves)], columns[np.isnan(moves)]] = 0  # it cannot be met
    return points[has_moved & (np.linalg.norm(points, axis=1) < FARTHEST)]


def _slopes(gaps_at: cpu.Kernel, start: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(comparisons, dim): the direction in which each gap grows, as a unit vector."""
    found, own = [], gaps_at(start[None])
    for first in range(0, len(start), MOST_DIRECTIONS):
        steps = np.eye(min(MOST_DIRECTIONS, len(start) - first), len(start), first)
        found.append(gaps_at(start + DIFFERENCE_STEP * steps * np.sign(start)) - own)
    slopes = np.nan_to_num(np.vstack(found).T * np.sign(start), posinf=0.0, neginf=0.0)
    is_flat = ~slopes.any(axis=1)  # such as a clamp or a count: any direction may serve
    slopes[is_flat] = random.standard_normal((is_flat.sum(), len(start)))
    slopes /= np.abs(slopes).max(axis=1, keepdims=True)
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


def _moves(
    gaps_at: cpu.Kernel,
    points: np.ndarray,
    directions: np.ndarray,
    columns: np.ndarray,
    signs: np.ndarray,
) -> np.ndarray:
    """How far each point must go for its gap to get its sign. NaN if no distance was found."""
    each = np.arange(len(points))

    def gaps(moves: np.ndarray) -> np.ndarray:
        moved = points[:, None] + moves[..., None] * directions[:, None]
        values = gaps_at(moved.reshape(-1, points.shape[1])).reshape(*moves.shape, -1)
        return np.nan_to_num(signs[:, None] * values[each, :, columns], nan=-np.inf)

    low, high = np.zeros(len(points)), np.full(len(points), LONGEST_MOVE)
    for _ in range(ZOOMS):  # on the first crossing, or else on the nearest miss
        grid, step = np.linspace(low, high, GRID + 1, axis=1), (high - low) / GRID
        values = gaps(grid)
        crosses = (values > 0).any(axis=1)
        best = grid[each, np.where(crosses, (values > 0).argmax(axis=1), values.argmax(axis=1))]
        low, high = best - step, np.where(crosses, best, best + step)
    options = np.column_stack([best + INSIDE, best])
    is_met = gaps(options) > 0
    return np.where(is_met.any(axis=1), options[each, is_met.argmax(axis=1)], np.nan)
