"""Starting up, and using a second core."""

import subprocess
import sys
import tempfile

from ...evaluation.rollouts import evaluate
from ...parallel import all_cores
from ...policy.catalogue import make_policy
from .measure import Comparison, instance, require_equal, timed


def startup(quick: bool) -> list[Comparison]:
    def seconds(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        with tempfile.TemporaryDirectory() as folder:
            return timed(
                lambda: subprocess.run(command, check=True, capture_output=True, cwd=folder),
                3 if quick else 7,
            )[1]

    baseline = seconds("-c", "import gymnasium")
    return [
        Comparison("spgym --help", "import gymnasium", seconds("-m", "spgym", "--help"), baseline, 1 / 3),
        Comparison("import spgym", "import gymnasium", seconds("-c", "import spgym"), baseline, 1 / 3),
    ]


def cores(quick: bool) -> list[Comparison]:
    """The number of episodes is chosen so that one core needs about a minute, or a quarter of one."""
    work = "rolling-recourse on ato-10x30, 2 cores"
    if all_cores() < 2:
        return [Comparison(work, "1 core", None, None, 1.7, "this machine has no second core")]
    problem = instance("ato-10x30")
    policy = make_policy("rolling-recourse").fit(problem)
    _, pilot = timed(lambda: evaluate(problem, policy, policy.chunk, jobs=1), 2)
    episodes = policy.chunk * max(int((15 if quick else 60) / pilot), 4)
    one, one_seconds = timed(lambda: evaluate(problem, policy, episodes, jobs=1))
    two, two_seconds = timed(lambda: evaluate(problem, policy, episodes, jobs=2))
    require_equal("totals on one and two cores", two.totals().to_numpy(), one.totals().to_numpy(), 0.0)
    return [Comparison(work, "1 core", two_seconds, one_seconds, 1.7, f"{episodes:,} episodes")]
