"""Fitting a deflected decision rule."""

from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse

from ...errors import InputError, SolveError
from ...policy.catalogue import make_policy
from ...solvers import highs
from ...solvers.program import LinearProgram
from ...solvers.tall import solve_tall
from ...toolkit.rules import sampled as sampled_rules
from .measure import Comparison, instance, peak_bytes, require_equal, timed

PATIENCE = 240.0  # seconds for the baseline


def dldr(quick: bool) -> list[Comparison]:
    """Our whole fit, against HiGHS's solve alone. Its best setting is HiPO on the dual, if installed."""
    scenarios = 100 if quick else 500
    make_policy("dldr", scenarios=50).fit(instance("ato-10x30"))  # compile and load first
    fits = []
    for name in ("ato-10x30", "ato-35x50"):
        problem, policy = instance(name), make_policy("dldr", scenarios=scenarios)
        with mock.patch.object(sampled_rules, "solve_tall", wraps=solve_tall) as spy:
            _, seconds = timed(lambda: policy.fit(problem))  # noqa: B023
        fits.append((name, spy.call_args.args[0], seconds, f"our peak {peak_bytes() / 1e6:,.0f} MB"))
    return [_against_highs(*fit, PATIENCE / 8 if quick else PATIENCE) for fit in fits]


def _against_highs(name: str, program: Any, seconds: float, note: str, patience: float) -> Comparison:
    dual = _dual(program.expanded())
    # HiPO's own choice of the linear system takes over twice as long.
    options: dict[str, Any] = (
        {"solver": "hipo", "hipo_system": "normaleq"} if _has_hipo() else {"solver": "ipm"}
    )

    def solve() -> float | None:
        try:
            return -float(highs.solve(dual, run_crossover="off", time_limit=patience, **options).objective)
        except SolveError as error:
            if "limit" not in str(error).lower():
                raise
            return None

    optimum, theirs = timed(solve)
    if optimum is None:
        theirs, note = patience, f"{note}; HiGHS was stopped, so the ratio is larger"
    else:
        require_equal(f"dldr on {name}", solve_tall(program).objective, optimum)
    if options["solver"] != "hipo":
        note += "; HiGHS is faster with HiPO: install highspy and highspy-extras of one version"
    return Comparison(f"dldr fit on {name}", f"HiGHS {options['solver']}, dual LP", seconds, theirs, 15, note)


def _has_hipo() -> bool:
    one = np.ones(1)
    try:
        highs.solve(LinearProgram(one, sparse.csr_array([one]), one, one < 0, 0 * one, one), solver="hipo")
    except (InputError, SolveError):
        return False
    return True


def _dual(lp: LinearProgram) -> LinearProgram:
    """Its optimum is minus that of `lp`."""
    eye = sparse.eye_array(len(lp.cost), format="csr")
    above, below = np.flatnonzero(np.isfinite(lp.high)), np.flatnonzero(np.isfinite(lp.low))
    matrix = sparse.vstack([lp.matrix, eye[above], -eye[below]], format="csc").T
    cost = np.r_[lp.rhs, lp.high[above], -lp.low[below]]
    low = np.r_[np.where(lp.equal, -np.inf, 0.0), np.zeros(len(above) + len(below))]
    return LinearProgram(
        cost, matrix, -lp.cost, np.ones(len(lp.cost), dtype=bool), low, np.full(len(cost), np.inf)
    )
