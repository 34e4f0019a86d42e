"""How `auto` shares out its calls and its training. Shares are of the `working_size`."""

import math

from fastrare.runtime.run import Run

LEAST_BUDGET = 250  # below it no surrogate can be both learnt and corrected
LEAST_FOR_MEMBERS, LEAST_FOR_NETWORK = 700, 200  # calls that are left
SUITS_A_NETWORK, NETWORK_CALLS_AN_INPUT = 700, 25  # from which it may beat a process
GOOD_GUIDE = 0.015, 0.1  # at the usual size and beyond; at most
SURVEY_SIZE, PROBES_BEFORE_A_NETWORK = 2000, 12  # the second is in calls an input
PROCESS_SHARE, PROCESS_CALLS = 0.55, 240  # the most that a process learns from
FIRST_PLAN = 120  # the calls that its first design is scaled to
MOST_SIZE, SIZE_AN_INPUT = 40_000, 50  # a small network learns no more from a larger budget
TARGET_SIZE, LEAST_TARGET_SIZE, TARGET_SIZE_AN_INPUT = 40, 1500, 30  # the first is over the CoV
LEARNING_SHARE = 0.66  # for all but the final estimate
SUBSET_SHARE = 0.25
LEVEL_SHARE, SMALL_LEVEL_SHARE = 0.025, 0.05  # the second until a level has FAIR_LEVEL calls
LEAST_LEVEL, FAIR_LEVEL = 20, 100
WIDENED_SHARE = 0.1
PILOT_SHARE, LEAST_PILOT = 0.07, 30
AUDIT_SHARE, LIGHT_AUDIT_SHARE = 0.04, 0.02
LIGHT_AUDITS_FROM = 5000  # the size from which a lighter audit still sees enough failures
LAST_AUDIT_CALLS, LAST_AUDIT_SHARES = 400, (0.03, 0.12)  # too many for it to pass by luck
ROUND_SHARE, MOST_ROUNDS = 0.09, 5  # about what one more round takes
STEPS, USUAL_SIZE = 1000, 10**4  # of training, at an effort of 1
USUAL_INPUTS, CHEAP_STEPS = 10, 2.5  # few inputs make cheap steps, so they get more
INPUT_FACTORS, SIZE_FACTORS = (0.7, 1.6), (0.7, 3)  # the least and the most
FULL_EFFORT, RIVALS_EFFORT = 1.5, 2  # for the first and the last fit, and for fresh networks


def within(value: float, ends: tuple[float, float]) -> float:
    return min(max(value, ends[0]), ends[1])


def working_size(run: Run) -> int:
    """The budget that the steps before the final one are scaled to."""
    dim = run.evaluator.dim
    size = min(run.evaluator.remaining, MOST_SIZE + SIZE_AN_INPUT * dim)
    if run.target_cov:
        enough = max(int(TARGET_SIZE / run.target_cov), LEAST_TARGET_SIZE)
        size = min(size, enough + TARGET_SIZE_AN_INPUT * dim)
    return size


def survey_size(run: Run) -> int:
    left, dim = run.evaluator.remaining, run.evaluator.dim
    if suits_a_network(run):  # which learns nothing from the probes
        return max(PROBES_BEFORE_A_NETWORK * dim, LEAST_BUDGET * 2)
    return min(left, max(SURVEY_SIZE, 2 * dim))


def process_calls(run: Run) -> int:
    return int(min(PROCESS_SHARE * run.evaluator.remaining, PROCESS_CALLS))


def suits_a_network(run: Run) -> bool:
    evaluator = run.evaluator
    return evaluator.remaining >= max(SUITS_A_NETWORK, NETWORK_CALLS_AN_INPUT * evaluator.dim)


def good_enough(run: Run) -> float:
    """The share of failures misclassified that a network would hardly beat with the calls left."""
    return within(GOOD_GUIDE[0] * USUAL_SIZE / run.evaluator.remaining, GOOD_GUIDE)


def level_size(size: int) -> float:
    return max(LEVEL_SHARE * size, min(FAIR_LEVEL, SMALL_LEVEL_SHARE * size), LEAST_LEVEL)


def training_steps(effort: float, size: int, dim: int) -> int:
    effort *= within(CHEAP_STEPS * USUAL_INPUTS / (USUAL_INPUTS + dim), INPUT_FACTORS)
    return int(STEPS * effort * within(math.sqrt(size / USUAL_SIZE), SIZE_FACTORS))
