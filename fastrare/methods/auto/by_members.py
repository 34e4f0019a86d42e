"""Finds, one by one, the members of a system that g returns as a single output."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import spearmanr

from fastrare.importance.exploration import draw_widened
from fastrare.importance.two_phase import TwoPhase
from fastrare.methods.auto.guided import Guided, missed_region
from fastrare.runtime.run import Run
from fastrare.surrogates.learnt import LearntGuide
from fastrare.surrogates.mass import by_chains
from fastrare.surrogates.members import Members
from fastrare.surrogates.tangents import Plane, Tangents

SEARCH_SHARE = 0.65  # of the calls that are left
SCATTERED_SHARE, SCATTERED_CALLS = 0.02, (32, 120)  # of one round
DRAWS = 12  # for each call: points that the known members explain are not called
DRAWN_VALUES = 2**21
GROUP = 4  # failing points whose rays are searched together
VAIN, QUIET = 8, 3  # planes in a row that show nothing new end a round; such rounds end the search
QUIET_CALLS = 360  # in those rounds, where they can be spared
# How often one more member, like the known ones, would have shown in them: where calls can be
# spared, and for the search to count as complete.
SHOWINGS, LEAST_SHOWINGS = 6.0, 2.0
SAME = 0.97  # the cosine between two planes of one member
ON_A_PLANE = 0.03  # in standard deviations
SLIGHT = 1e-3  # of the likeliest member's probability
TRIED = 6  # planes, by which g must have shown that it has members
TRIAL_SHARE, TRIAL_PROBES = 0.05, 4  # and the calls: of the budget, and for each input
UNLIKE = 0.6  # a cosine
STEADY = 0.9  # the rank correlation with g from which a plane's copies in time are believed
LEAST_IN_TIME = 5  # inputs that count in such a plane
ODD = 4  # times the usual number of inputs: a plane with more was probed across a kink
PILOT_SHARE, PILOT_CALLS, PILOT_POOL = 0.1, (30, 300), 20
DEPTH = 4.5


def by_members(run: Run, tangents: Tangents, size: int) -> Guided | None:
    """None if g shows no members. The evaluator must keep its history."""
    evaluator, complete = run.evaluator, True
    trial = int(TRIAL_SHARE * size) + TRIAL_PROBES * evaluator.dim
    with evaluator.limited(SEARCH_SHARE * min(evaluator.remaining, size)):
        if (members := _in_time(run, tangents)) is None:
            search = _Search(run, tangents, evaluator.calls + trial)
            complete = search.run_out(int(np.clip(SCATTERED_SHARE * size, *SCATTERED_CALLS)))
            members = search.members if search.has_members else None
    if members is None or (guided := _guided(run, members)) is None:
        return None
    pilot = TwoPhase(
        evaluator, guided.source, guided.guide, False, PILOT_POOL, True, space=members.space
    )
    with evaluator.limited(np.clip(PILOT_SHARE * evaluator.remaining, *PILOT_CALLS)):
        found = pilot.run(run.random)
    members, misclassified = members.calibrated(pilot.sums.called())
    if not found.probability or (guided := _guided(run, members)) is None:
        return None
    warnings = () if complete else (missed_region("New ways to fail were still turning up"),)
    convergence = ((evaluator.calls, found.probability, found.cov or 0.0),)
    return replace(guided, misclassified=misclassified, warnings=warnings, convergence=convergence)


def _guided(run: Run, members: Members) -> Guided | None:
    guide = LearntGuide(members, 0.0)
    about = f"{len(members.betas):,} planes, of which {members.order} must be passed"
    if proposal := members.proposal():
        return Guided(guide, proposal, None, 0.0, about, modes=members.cut_sets)
    mass = by_chains(replace(members, noise=2 * members.noise), 0.0, run.random, members)
    return mass and Guided(
        guide, mass.source, (mass.probability, mass.cov), 0.0, about, modes=members.cut_sets
    )


def _in_time(run: Run, tangents: Tangents) -> Members | None:
    """If copies of the first plane, moved along the inputs, foretell the calls made so far."""
    probes = tangents.prober.probes
    plane = tangents.of_probe(probes[0]) if probes else None
    if plane is None or plane.beta <= 0 or 1 / np.sum(plane.normal**4) < LEAST_IN_TIME:
        return None
    points, outputs = run.evaluator.history()
    margins = run.evaluator.margin_of(outputs)

    def likeness(both_sides: bool) -> float:
        foretold = Members.in_time(plane, both_sides).margin(points)
        # Wider points come nearer to any limit, which would flatter any guess.
        widths = np.linalg.norm(points, axis=1) + 1e-9
        drops = (plane.beta - foretold) / widths, (tangents.at_origin - margins) / widths
        return float(spearmanr(*drops).statistic)

    best, both_sides = max((likeness(sides), sides) for sides in (False, True))
    if not best > STEADY:
        return None
    return Members.in_time(plane._replace(beta=tangents.refined(plane).beta), both_sides)


def _without_odd_ones(planes: list[Plane]) -> list[Plane]:
    """A probe near the meeting of two members gives a plane that is neither's."""
    if len(planes) < TRIED:
        return planes
    usual = np.median([np.count_nonzero(plane.normal) for plane in planes])
    return [p for p in planes if p.is_flat or np.count_nonzero(p.normal) <= ODD * usual + 2]


def _chance_to_decide(members: Members, short: np.ndarray) -> float:
    """That a given member fails where the others are one `short` of failing the system.

    It falls with the members' depth and number, so it is measured by leaving each out in turn.
    """
    fails = members.order * np.sum(short == 0)
    holds = (len(members.betas) - members.order + 1) * np.sum(short == 1)
    return float(fails / max(fails + holds, 1))


@dataclass
class _Search:
    run: Run
    tangents: Tangents
    trial_end: int  # the calls by which g must have shown that it has members
    planes: list[Plane] = field(default_factory=list)
    members: Members | None = None
    tried: int = 0
    added: int = 0
    showings: float = 0.0  # that are expected of one unknown member, since the last was found

    @property
    def has_members(self) -> bool:
        """Whether some planes are unlike, and most look like members."""
        normals = np.array([plane.normal for plane in self.planes])
        return (
            len(normals) > 1
            and (normals @ normals.T).min() < UNLIKE
            and 2 * self._like_members >= len(normals)
        )

    @property
    def _like_members(self) -> int:
        """A member is flat, or leaves most inputs out."""
        return sum(p.is_flat or bool((p.normal != 0).mean() <= 0.5) for p in self.planes)

    @property
    def _is_in_vain(self) -> bool:
        if self.tried >= TRIED or self.run.evaluator.calls > self.trial_end:
            return not self.has_members
        return len(self.planes) > 1 and not self._like_members

    def run_out(self, batch: int) -> bool:
        """Whether the search ended because it found no more."""
        evaluator, quiet = self.run.evaluator, 0
        while evaluator.remaining >= 2 * batch:
            before = self.added
            self._follow(*self._unexplained(batch))
            if self.added == before and evaluator.remaining >= batch:
                quiet += 1
            else:
                quiet, self.showings = 0, 0.0
            is_quiet = quiet >= QUIET and quiet * batch >= QUIET_CALLS
            may_hide_one = self.has_members and self.showings < SHOWINGS
            if self._is_in_vain or (is_quiet and not may_hide_one):
                break
        return quiet >= QUIET and self.showings >= LEAST_SHOWINGS

    def _margins(self, u: np.ndarray) -> np.ndarray:
        members = self.members
        return members.margin(members.space.inside(u)) if members else -np.linalg.norm(u, axis=1)

    def _unexplained(self, batch: int) -> tuple[np.ndarray, np.ndarray]:
        """Failing points that the members hold to be safe, the most surprising first."""
        evaluator, random = self.run.evaluator, self.run.random
        depth = max(min((plane.beta for plane in self.planes), default=DEPTH), DEPTH)
        draws = DRAWS * batch * (self.members.order**2 if self.members else 1)
        u = draw_widened(
            min(draws, max(DRAWN_VALUES // evaluator.dim, 2 * batch)),
            evaluator.dim,
            random,
            0.4 * depth,
            depth,
        )
        if members := self.members:
            # Where just one more member must fail, any unknown one shows. Some points stay unchosen,
            # to show how many must fail.
            short = members.order - (members.distances(members.space.inside(u)) <= 0).sum(axis=1)
            rank = np.where(short > 0, short, np.inf)
            rank[: batch // 6] = 0
            chosen = np.argsort(rank, kind="stable")[:batch]
            self.showings += _chance_to_decide(members, short) * np.sum(short[chosen] == 1)
            u = u[chosen]
        u = u[:batch]
        margins = evaluator.margin(u)
        self._update()
        rows = np.flatnonzero(margins <= 0)
        rows = rows[np.argsort(-self._margins(u[rows]))]
        return u[rows], margins[rows]

    def _follow(self, failing: np.ndarray, margins: np.ndarray) -> None:
        vain = 0
        while vain < VAIN and not self._is_in_vain:
            if self.members:
                is_open = self._margins(failing) > 0
                failing, margins = failing[is_open], margins[is_open]
            points, outputs = self.tangents.crossings(failing[:GROUP], margins[:GROUP])
            if not len(points):
                return
            failing, margins = failing[GROUP:], margins[GROUP:]
            for point, there in zip(points, outputs, strict=True):
                if not self._is_in_vain:
                    vain = 0 if self._added(point, there) else vain + 1

    def _added(self, point: np.ndarray, outputs: np.ndarray) -> bool:
        if any(
            abs(plane.beta - plane.normal @ point) < ON_A_PLANE / len(self.planes) ** 0.5
            for plane in self.planes
        ):
            return False
        self.tried += 1
        plane = self.tangents.at(point, outputs)
        if plane is None or self._is_known(plane):
            return False
        plane = self.tangents.refined(plane)
        if plane.beta <= 0 or self._is_known(plane):
            return False
        in_series = self.members if self.members and self.members.order == 1 else None
        if in_series and ndtr(-plane.beta) < SLIGHT * in_series.probabilities.max():
            return False
        self.planes = _without_odd_ones([*self.planes, plane])
        self._update()
        self.added += self.planes[-1] is plane
        return self.planes[-1] is plane

    def _is_known(self, plane: Plane) -> bool:
        return any(plane.normal @ other.normal > SAME for other in self.planes)

    def _update(self) -> None:
        if self.planes:
            points, outputs = self.run.evaluator.history()
            self.members = Members.of(self.planes).with_best_order(
                points, self.run.evaluator.margin_of(outputs) <= 0
            )
