"""The race itself, between stand-in methods whose means are known in closed form."""

import numpy as np
import pytest

import spgym
from spgym.policies.auto.race import again
from spgym.toolkit import Candidate


class Stall(spgym.Problem):
    """Ordering q earns 4q - q²/40 on average, so at best 160, at q = 80."""

    demand: spgym.Process = spgym.Uniform(low=0, high=100)

    def period(self, m):
        order = m.action("order", high=100)
        m.earn("sales", 5 * order)
        m.pay("left", 5 * m.maximum(order - m.noise("demand"), 0))
        m.pay("orders", order)


def method(order, fitted=None, work=0.1, complexity=3, fails=None, needs=(), **claims):
    class Fixed(spgym.Policy):
        stationary = True

        @classmethod
        def auto_candidates(cls, model, offered):
            return [Candidate(work, complexity=complexity)]

        def learn(self, training):
            if fails == "fitting":
                raise spgym.SolveError("no optimum")
            self.learnt["order"] = order
            vars(self).update(claims)
            if fitted is not None:
                fitted.append(training)

        def act(self, situation):
            return [self.learnt["order"]] if fails != "acting" else 1 / 0

    Fixed.needs = needs
    return Fixed


def auto(problem=None, paths=None, **options):
    return spgym.make_policy("auto", **{"bound": False} | options).fit(problem or Stall(), paths=paths)


def test_the_best_wins_and_the_others_are_told(install):
    install(low=method(60), best=method(80), high=method(90))
    policy = auto()
    assert policy.winner.name == "best"
    assert policy.predicted == pytest.approx(160, rel=0.03)
    assert policy.notes[0].startswith("chose best: it did best on")
    assert policy.notes[1].index("high") < policy.notes[1].index("low")
    assert (policy.bound, policy.exact, policy.warnings) == (None, False, [])


@pytest.mark.parametrize(("order", "winner"), [(79.9, "simple"), (76, "best")])
def test_the_simpler_wins_only_at_a_tie(install, order, winner):
    install(best=method(80), simple=method(order, complexity=0))
    assert auto().winner.name == winner


def test_a_plugin_that_declares_nothing_takes_part_if_it_has_the_traits(install):
    class Plain(spgym.Policy):
        def act(self, situation):
            return [78]

    install(low=method(60), plain=Plain, unfit=method(80, needs=("countable noise",)), rule=lambda now: [80])
    assert auto().winner.name == "plain"


def test_it_stops_once_the_proven_gap_is_small(install):
    fitted = []
    install(proven=method(80, bound=160.0), dear=method(80, fitted, work=20))
    policy = auto(tolerance=0.02)
    assert (fitted, policy.bound, policy.bound_confidence) == ([], 160, None)
    assert "did not try dear: too little was left to gain" in policy.notes
    install(proven=method(60, bound=160.0), dear=method(80, fitted, work=20))
    assert auto(tolerance=0.02).winner.name == "dear"


def test_the_budget_the_effort_and_the_time_limit(install):
    install(quick=method(60), slow=method(80, work=200))
    assert "raise `effort`" in auto().notes[-1]
    assert auto(effort=2).winner.name == "slow"
    install(quick=method(60, work=0), next=method(80, work=0))
    late = auto(time_limit=1e-9)
    assert (late.winner.name, "time limit" in late.notes[-1]) == ("quick", True)
    install(slow=method(80, work=1e6))
    assert auto().winner.name == "slow"


@pytest.mark.parametrize(
    ("bounds", "bound", "confidence"),
    [
        ([(175.0, 0.95), (170.0, 0.95)], 170, 0.9),
        ([(175.0, 0.99), (170.0, 0.99)], 170, 0.95),
        ([(175.0, None), (170.0, 0.95)], 170, 0.95),
        ([(175.0, 0.95), (170.0, None)], 170, None),
    ],
)
def test_the_risks_of_statistical_bounds_add_up(install, bounds, bound, confidence):
    install(
        **{
            f"m{i}": method(60, bound=value, bound_confidence=level)
            for i, (value, level) in enumerate(bounds)
        }
    )
    policy = auto()
    assert (policy.bound, policy.bound_confidence) == (bound, confidence)


def test_a_bound_that_a_rival_beats_is_withdrawn(install):
    install(good=method(80, bound=200.0), wrong=method(20, bound=75.0, work=0.2))
    policy = auto()
    assert policy.bound == 200
    assert "the bound of wrong is withdrawn" in policy.warnings[0]


def test_the_winners_own_values_give_a_bound_where_no_candidate_does(install):
    install(best=method(80))
    policy = auto(bound=True, effort=0.02)
    assert 160 <= policy.bound <= 165
    assert policy.bound_confidence == 0.95
    assert "priced by best" in policy.notes[1]


def test_few_paths_are_all_played_so_that_a_rare_one_counts(install):
    install(bold=method(100), wary=method(0))
    demand = spgym.Discrete(values=[0, 100], probabilities=[0.8001, 0.1999])
    assert auto(Stall(demand=demand)).winner.name == "wary"
    demand = spgym.Discrete(values=[0, 100], probabilities=[0.7999, 0.2001])
    assert auto(Stall(demand=demand)).predicted == pytest.approx(0.05)


def test_a_failing_candidate_is_reported_and_skipped(install):
    install(stuck=method(80, fails="fitting"), broken=method(80, fails="acting"), sound=method(60))
    policy = auto()
    assert policy.winner.name == "sound"
    assert "stuck failed, and was skipped: no optimum" in policy.notes
    assert policy.warnings == ["broken failed, and was skipped: ZeroDivisionError: division by zero"]
    install(stuck=method(80, fails="fitting"))
    with pytest.raises(spgym.SolveError, match=r"every candidate failed.*no optimum"):
        auto()


def test_validation_paths_are_apart_from_fitting_and_evaluation(install):
    seen = {"fit": set(), "played": set()}

    class Spy(spgym.Policy):
        def learn(self, training):
            seen["fit"] |= set(training.scenarios(1000).noise[:, 0, 0])

        def act(self, situation):
            seen["played"] |= set(situation.history[:, :1].ravel())
            return [80]

    install(spy=Spy, other=method(60))
    problem = Stall(horizon=2)
    auto(problem)
    assert len(seen["played"]) >= 512
    assert not seen["played"] & (seen["fit"] | set(problem.model.noise.episodes(0, 0, 1000).noise.ravel()))


def test_given_paths_are_divided_and_give_no_bound(install):
    fitted, paths = [], np.linspace(0, 10, 40).reshape(40, 1, 1)
    install(small=method(8, fitted, bound=200.0), large=method(80))
    policy = auto(paths=paths)
    assert (policy.winner.name, policy.bound) == ("small", None)
    assert [len(each.paths) for each in fitted] == [30, 40]
    assert "too few" in auto(paths=paths[:3]).warnings[0]


def test_methods_names_who_enters():
    policy = auto(methods=["expected-value", "expected-value:quantile=0.8"])
    assert policy.winner.spec == policy.chosen().spec == "expected-value:quantile=0.8"
    assert not policy.chosen().prefit
    with pytest.raises(spgym.InputError, match="did you mean 'sddp'"):
        auto(methods="sdpp")
    with pytest.raises(spgym.InputError, match="auto is not a subclass of Policy that auto can fit"):
        auto(methods="auto")
    with pytest.raises(spgym.UnsupportedError, match="countable noise"):
        auto(methods="dp")


class Windfall(spgym.Problem):
    """Half of the mean comes from a demand that no validation path shows."""

    horizon: int = 8
    demand: spgym.Process = spgym.processes.Discrete(
        values=[0, 2, 1e8], probabilities=[0.5, 0.5 - 1e-8, 1e-8]
    )

    def period(self, m):
        m.earn("sales", m.noise("demand") + m.action("order", high=1))


def test_paths_that_miss_rare_outcomes_neither_bound_nor_prove(install):
    install(best=method(1), hindsight=type(spgym.make_policy("hindsight")))
    policy = auto(Windfall(), bound=True, effort=0.02)
    assert policy.bound is None or policy.bound >= 8 * 3 - 1e-6
    assert policy.predicted is None and not any("proven gap" in note for note in policy.notes)
    assert "rare, large values of demand" in policy.warnings[0]


class Glut(spgym.LongRunProblem):
    start: float = 1000
    demand: spgym.Process = spgym.Uniform(low=1, high=3)

    def period(self, m):
        left = m.next(
            "stock", m.state("stock", initial=self.start) + m.action("order", high=9) - m.noise("demand")
        )
        m.pay("costs", m.maximum(0.01 * left, -left))


def test_a_tie_while_the_first_stock_lasts_does_not_make_a_policy_exact(install):
    install(table=method(0, exact=True, predicted=-1.0), levels=method(0, work=0.01, complexity=0))
    assert auto(Glut()).winner.name == "table"


def test_a_long_run_that_has_not_settled_proves_no_gap_and_refutes_no_bound(install):
    install(one=method(0, bound=-2000.0), other=method(1))
    policy = auto(Glut())
    assert policy.bound == -2000 and not any("proven gap" in note for note in policy.notes)
    assert "stock had not settled" in policy.warnings[0]
    install(one=method(2), other=method(1))
    assert not auto(Glut(start=0)).warnings


class Port(spgym.Problem):
    """A ship calls about once in 30 periods, so an order should cover far more than the estimated 12."""

    horizon: int = 40
    ship: spgym.Process = spgym.processes.Discrete(values=[0, 100], probabilities=[0.97, 0.03])
    demand: spgym.Process = spgym.Uniform(low=1, high=1)

    def period(self, m):
        stock, order, demand = m.state("stock"), m.action("order"), m.noise("demand")
        m.require("ship", order <= m.state("offered"))
        m.next("offered", m.noise("ship"))
        sold = m.serve(demand, stock + order)
        m.earn("margin", 5 * sold - 0.01 * m.next("stock", stock + order - sold))
        m.stock(stock, refill=order, usage=demand, lost_sales=True)


def test_nothing_is_claimed_where_an_estimated_limit_binds(install):
    install(only=method(100, exact=True, predicted=50.0, bound=50.0))
    policy = auto(Port())
    assert not policy.exact and policy.bound is None
    assert "order reached an upper limit" in policy.warnings[0]


def test_a_plug_ins_own_names_give_it_no_role():
    class Mine(spgym.Policy):
        def act(self, situation):
            return np.zeros((len(situation), 1))

        def chosen(self):
            raise AssertionError("it is the plug-in's own")

    assert isinstance(again(Mine()), Mine)
