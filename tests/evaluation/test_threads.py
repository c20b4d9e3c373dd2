"""No result may depend on how many threads BLAS would use, and so on the machine's cores."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info, threadpool_limits

import spgym
from spgym.solvers.batch import BatchLP
from spgym.solvers.program import LinearProgram
from spgym.threads import one_blas_thread

ASSEMBLY = Path(__file__).parents[1] / "data" / "ato-10x30.toml"


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_policy_is_the_same_on_any_machine_and_as_a_workers_copy():
    problem = spgym.make_problem(instance=ASSEMBLY, horizon=3)
    fitted = []
    for threads in 1, 2:
        with threadpool_limits(threads):
            fitted.append(spgym.make_policy("rolling-recourse:branching=[8,2],tolerance=0.05").fit(problem))
    fitted.append(pickle.loads(pickle.dumps(fitted[-1])))
    first, *others = (spgym.evaluate(problem, policy, 20, jobs=1).totals() for policy in fitted)
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_exact=True)


def test_a_batch_solver_gives_the_same_digits_wherever_it_was_built():
    rng, size = np.random.default_rng(0), 200
    matrix, ones = rng.uniform(size=(size, size)), np.ones(size)
    program = LinearProgram(-matrix.sum(axis=0), matrix, matrix.sum(axis=1), ones < 0, 0 * ones, 9 * ones)
    rhs, answers = program.rhs * rng.uniform(0.999, 1.001, (3, size)), []
    for threads in 1, 2:
        with threadpool_limits(threads):
            answers.append(BatchLP(program).solve(rhs).x)
    np.testing.assert_array_equal(*answers)


def test_the_limit_lasts_until_the_last_thread_leaves():
    entered, released = Event(), Event()

    def overlap():
        with one_blas_thread():
            entered.set()
            released.wait(10)
            return blas_threads()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            other = pool.submit(overlap)
            entered.wait(10)
        released.set()
        assert other.result() == {1}


def test_the_callers_threads_are_given_back():
    with threadpool_limits(2):
        usual = blas_threads()
        spgym.make_policy("ldr:scenarios=20").fit("newsvendor")
        assert blas_threads() == usual
