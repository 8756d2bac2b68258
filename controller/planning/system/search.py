"""Finding a good commitment quickly, and proving how good it is.

A commitment says how many units of each cluster are on in each hour. The linear relaxation, in which those counts
need not be whole, gives a bound on the cost, and rounding it step by step gives a first plan. A search near the two
improves that plan. HiGHS searches the whole problem only if the gap is still too wide. The clock decides nothing until
the time limit is reached, so the same input gives the same plan.
"""

from dataclasses import replace
from math import inf
from time import monotonic

import numpy as np

from controller.lp import Solution, SolveError, Solver, VariableBounds
from controller.planning.system.model import SystemModel
from controller.planning.system.settings import SystemSettings
from devices.common.columns import Array

RELAXATION_S = 30.0  # granted whatever the time limit, because a plan made without the relaxation is poor
INTEGER_TOLERANCE = 1e-5  # a count this near to a whole number is whole
ROUNDING_BAND = 0.1  # counts whose fractions are this near to the largest are rounded up together, to save solves
NEARBY_WINDOW_H = 3  # lets each start and stop move by an hour either way
NEARBY_NODES = 50  # a limit in nodes, unlike one in seconds, gives the same plan on every run
NEARBY_GAP = 0.0005  # the search nearby is cheap, so it aims well inside the gap that must be proven

# With a good plan in hand, these parts of HiGHS cost more time than they save.
WARM_START_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
# These heuristics each search near a plan, which the search nearby does itself.
NO_SUBSEARCH_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def hold_commitment(model: SystemModel, commitment: Array) -> Solution:
    """Return the cheapest plan that keeps to a commitment."""
    return model.problem.solver().solve(within=_counts_between(model, commitment, commitment))


def search_commitment(model: SystemModel, settings: SystemSettings, known: Array | None) -> Solution:
    """Return the best plan found, with a bound on the optimum. It is no worse than the `known` commitment."""
    deadline_s = monotonic() + settings.time_limit_s
    commitments = [] if known is None else [known]
    relaxation = model.problem.solver(relaxed=True)
    try:
        relaxed = relaxation.solve(max(settings.time_limit_s, RELAXATION_S))
    except SolveError:
        if monotonic() < deadline_s:
            raise
        # Running every available unit is always possible, since surplus has a price.
        fallback = _cheapest(model, [*commitments, model.thermal.available])
        return replace(fallback, bound=-inf, timed_out=True)

    bound = relaxed.objective
    relaxed_counts = relaxed.value(model.thermal.on)
    commitments.append(_round_stepwise(model, relaxation, relaxed_counts, deadline_s))
    best = _cheapest(model, commitments)

    system_cost = abs(relaxed.value(model.cost).sum())
    wanted_gap_eur = min(NEARBY_GAP, settings.gap) * system_cost
    required_gap_eur = settings.gap * system_cost
    if best.objective - bound > wanted_gap_eur and monotonic() < deadline_s:
        best = _search_nearby(model, best, [relaxed_counts, *commitments], wanted_gap_eur, deadline_s)
    if best.objective - bound > required_gap_eur and monotonic() < deadline_s:
        best = _search_everywhere(model, best, required_gap_eur, deadline_s)
        bound = max(bound, best.bound)
    timed_out = monotonic() >= deadline_s and best.objective - bound > wanted_gap_eur
    return replace(best, bound=bound, timed_out=timed_out)


def _counts_between(model: SystemModel, lower: Array, upper: Array) -> VariableBounds:
    return VariableBounds(model.thermal.on.columns, lower, upper)


def _cheapest(model: SystemModel, commitments: list[Array]) -> Solution:
    plans = (hold_commitment(model, commitment) for commitment in np.unique(commitments, axis=0))
    return min(plans, key=lambda plan: plan.objective)


def _round_stepwise(model: SystemModel, relaxation: Solver, counts: Array, deadline_s: float) -> Array:
    """Round up the counts with the largest fractions, let the others adapt, and repeat until all are whole.

    Counts are only ever rounded up, so running every available unit stays possible, and each step has an answer.
    """
    lower = np.zeros(counts.shape)
    upper = model.thermal.available
    while True:
        fractions = counts - np.floor(counts + INTEGER_TOLERANCE)
        rounded = fractions > INTEGER_TOLERANCE
        if not rounded.any():
            return np.round(counts)
        if monotonic() < deadline_s:  # after the deadline, all are rounded at once
            rounded &= fractions >= fractions.max() - ROUNDING_BAND
        lower[rounded] = np.ceil(counts[rounded])
        solution = relaxation.solve(within=_counts_between(model, lower, upper))
        counts = solution.value(model.thermal.on)


def _search_nearby(
    model: SystemModel, best: Solution, guides: list[Array], gap_eur: float, deadline_s: float
) -> Solution:
    """Search among the counts that the `guides` have in each hour, or in the hour before or after it."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d  # slow to import, and only a search needs it

    fewest = np.floor(np.min(guides, axis=0) + INTEGER_TOLERANCE)
    most = np.ceil(np.max(guides, axis=0) - INTEGER_TOLERANCE)
    nearby = _counts_between(model, minimum_filter1d(fewest, NEARBY_WINDOW_H), maximum_filter1d(most, NEARBY_WINDOW_H))
    return model.problem.solver().solve(
        deadline_s - monotonic(),
        gap=0,
        within=nearby,
        start=best,
        **WARM_START_OPTIONS,
        **NO_SUBSEARCH_OPTIONS,
        mip_abs_gap=gap_eur,
        mip_max_nodes=NEARBY_NODES,
        mip_pscost_minreliable=0,  # skips strong branching, which is slow for so few nodes
    )


def _search_everywhere(model: SystemModel, best: Solution, gap_eur: float, deadline_s: float) -> Solution:
    solver = model.problem.solver()
    return solver.solve(
        deadline_s - monotonic(), gap=0, within=None, start=best, mip_abs_gap=gap_eur, **WARM_START_OPTIONS
    )
