"""Chooses the sieve for a run, and refines it while that costs less than the draws that it saves.

All efforts are counts of steps and never times, so that a seed always gives the same count.
"""

import math
from collections.abc import Sequence

import numpy as np

from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr, Graph, Oversize
from fastrare.sieve.effort import FIRST_EFFORT, MOST_EFFORT, NORMAL_STEPS
from fastrare.sieve.envelopes import raced
from fastrare.sieve.events import Events, margin_of
from fastrare.sieve.judge import Judge
from fastrare.sieve.paved import Room
from fastrare.sieve.sieves import Sieve, Union, Whole, whole_paving
from fastrare.sieve.sums import FEW, MOST_STEPS, Sums, TooHard
from fastrare.sieve.undefined import nan_margin

PILOT_DRAWS = 4000
HURRIED_SHARE = 0.15  # of the steps through the graph, which even the least effort gets


def _candidates(
    graph: Graph, outputs: Sequence[Expr], event: Event, dim: int, effort: float
) -> list[Sieve]:
    steps = MOST_STEPS * min(max(effort / MOST_EFFORT, HURRIED_SHARE), 1)
    sums, room = Sums(graph, False, steps), Room()
    outputs = sums.own(outputs)
    whole = whole_paving(sums, outputs, event, room)
    found: list[Sieve] = [Whole(*whole, dim)] if whole else []
    if whole and len(whole[1]) <= FEW:
        return found
    try:
        events, margin = Events(sums), margin_of(outputs, event)
        branches = events.of(margin) + events.of(nan_margin(sums, sums.graph.id(margin)))
        return [*found, Union(sums, branches, dim, room)]
    except (TooHard, Oversize, RecursionError):
        if not found:
            raise
        return found


def find_sieve(
    graph: Graph,
    outputs: Sequence[Expr],
    event: Event,
    dim: int,
    judge: Judge,
    samples: int,
    enough_hits: float,
    most_effort: float,
    threads: int,
) -> Sieve:
    """For `samples`, or for as many as give `enough_hits`. Raises `TooHard` if there is none."""
    try:
        options = _candidates(graph, outputs, event, dim, most_effort)
    except (Oversize, RecursionError):
        raise TooHard("its graph is too large to examine") from None
    effort = FIRST_EFFORT
    while True:
        options = raced(options, effort, threads, cost_of)
        best = options[0]
        needed = min(samples, enough_hits / rough_probability(best, judge, enough_hits))
        if (
            needed * min(cost_of(best), dim * NORMAL_STEPS) <= effort * 2
            or 2 * effort > most_effort
        ):
            return best
        effort *= 2


def cost_of(sieve: Sieve) -> float:
    """In steps a sample."""
    return sieve.mass * sieve.draw_cost


def rough_probability(sieve: Sieve, judge: Judge, enough_hits: float) -> float:
    hits = 0
    if enough_hits < math.inf and sieve.mass:
        hits = sieve.failing(PILOT_DRAWS, judge, 0, np.random.default_rng(0))[0]
    return max(sieve.sure_mass + sieve.mass * max(hits - 2, 0) / PILOT_DRAWS, 1e-300)
