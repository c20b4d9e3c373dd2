"""A mistake in a statement gets one error, which names the variable or constraint, and the period."""

import re

import numpy as np
import pytest

import spgym

SHOP = """\
import pulp
import spgym


class Shop(spgym.Problem):
    horizon: int = 3
    demand: spgym.Process = spgym.Uniform(low=20, high=30)

    def period(self, m):
        stock, order = m.state("stock"), m.action("order", high=10)
        demand, sold = m.noise("demand"), m.recourse("sold", high=5)
        m.earn("sales", sold)
        m.next("stock", stock + order - sold)
        if m.t == 1:
            {}
"""
MISTAKES = {
    'm.pay("x", order * stock)': r"nonlinear term: \(order\) times \(stock\)",
    'm.pay("x", demand * sold)': r"nonlinear term: \(demand\) times \(sold\)",
    'm.pay("x", order ** 2)': "nonlinear term in order",
    'm.pay("x", 1 / stock)': "nonlinear term in stock",
    'm.pay("x", max(stock, 0))': "nonlinear term in stock.*m.maximum",
    'm.pay("x", pulp.lpSum([order]) * pulp.lpSum([stock]))': "nonlinear term.*order.*stock",
    'm.earn("x", m.maximum(stock, 0))': "the maximum of stock in the term 'x' is not convex",
    'm.earn("x", m.minimum(stock, 0))': "nonlinear term.*m.recourse for a minimum",
    'm.state("spare")': "the state 'spare' has no next value",
    'm.next("spare", m.state("spare"))': "must declare the same states.* spare",
    'm.next("stock", 0)': "the state 'stock' is given two next values",
    'm.next("stok", 0)': "unknown state 'stok'; did you mean 'stock'",
    'm.next("bins", m.state("bins", 2).sum() * [1, 2, 3])': r"the state 'bins' has shape \(2,\)",
    'm.require("cover", order >= demand)': "the constraint 'cover' makes order depend on this period's noise",
    'm.action("extra", high=demand)': "upper bound of 'extra'.* before this period's noise is known",
    'm.action("extra", low=3, high=2)': "extra has a lower bound of 3, above its upper bound of 2",
    'm.action("extra", low=0.2, high=0.8, integer=True)': "'extra' has no whole number",
    'm.action("order")': "the name 'order' is declared twice",
    'm.noise("demnad")': "unknown process parameter 'demnad'; did you mean 'demand'",
    'm.require("cap", 1 <= 2)': "the constraint 'cap' must compare variables",
    "m.setup(sold)": "a set-up belongs to an action.*sold",
    'm.earn("gift", m.recourse("gift"))': "unbounded.*gift",
    'm.require("serve all", sold >= demand)': "infeasible.*serve all",
    'm.require("too much", order >= 11)': "too much",
    "{}['price']": r"KeyError: 'price' \(.*shop.py, line 15: \{\}\['price'\]\)",
}


def shop_file(tmp_path, line):
    (tmp_path / "shop.py").write_text(SHOP.format(line))
    return f"{tmp_path / 'shop.py'}:Shop"


@pytest.mark.parametrize(("line", "message"), MISTAKES.items(), ids=list(MISTAKES))
def test_a_mistake_is_named_in_python(tmp_path, line, message):
    with pytest.raises(spgym.StatementError, match=f"^Shop, period 2: .*{message}"):
        env = spgym.Env(shop_file(tmp_path, line))
        env.reset(seed=0)
        for _ in range(3):
            env.step([1])


@pytest.mark.parametrize("policy", ["random", "expected-value", "hindsight", "ldr:scenarios=5"])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ('m.pay("x", order * stock)', "order"),
        ('m.state("spare")', "spare"),
        ('m.require("cover", order >= demand)', "cover"),
        ('m.earn("gift", m.recourse("gift"))', "gift"),
        ('m.require("serve all", sold >= demand)', "serve all"),
        ("1 / 0", "shop.py, line 15"),
    ],
)
def test_a_mistake_is_named_on_the_command_line(tmp_path, run, line, name, policy):
    env = shop_file(tmp_path, line)
    status, out, err = run("evaluate", "--env", env, "--policy", policy, "--episodes", 2, "--jobs", 1)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ") and name in err and "period 2" in err


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("import spgym\nx = y", "Shop", "shop.py, line 2: cannot be imported: NameError"),
        ("def f(:", "Shop", r"cannot be imported: SyntaxError.*line 1"),
        (SHOP.format("pass"), "Shp", "unknown name 'Shp'"),
        (SHOP.format("pass"), "pulp", "is not a problem"),
        (SHOP.format("pass").replace("def period", "def step"), "Shop", "no `period` method"),
        (SHOP.format("pass").replace("horizon: int = 3", "sense = 'min'"), "Shop", "unknown sense 'min'"),
        (SHOP.format("pass").replace("horizon: int = 3", "price = 3"), "Shop", "non-annotated.*price"),
        (
            SHOP.format("pass").replace("horizon: int = 3", "model: int = 3"),
            "Shop",
            "cannot be called 'model'",
        ),
        (
            SHOP.format("pass").replace("horizon: int = 3", "horizon: int"),
            "Shop",
            "horizon: a value is required",
        ),
    ],
    ids=lambda value: value[-20:],
)
@pytest.mark.filterwarnings("ignore:Field name")
def test_a_file_that_is_no_problem_is_named(tmp_path, run, source, name, message):
    (tmp_path / "shop.py").write_text(source)
    status, _, err = run("evaluate", "--env", f"{tmp_path / 'shop.py'}:{name}", "--policy", "random")
    assert status == 2 and re.search(message, err) and err.count("\n") == 1


def test_the_cause_of_an_ordinary_exception_is_kept(stated):
    with pytest.raises(spgym.StatementError) as caught:
        spgym.Env(stated(lambda m: np.ones(1)[m.t + 1]))
    assert isinstance(caught.value.__cause__, IndexError)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (lambda m: m.noise("demand"), "no action is declared"),
        (lambda m: m.state("period"), "the observation uses that name"),
        (lambda m: m.state("stock", initial=np.inf), "initial value of 'stock' is infinite"),
        (lambda m: m.action("order", ["a", "a"]), "distinct labels"),
        (lambda m: m.action("order", low=None), "needs a finite lower bound"),
        (lambda m: m.signal(m.action("order"), m.state("stock")), "made of noise alone"),
        (lambda m: (m.action("order"), m.noise("demand", m.t + 1)), "period 2: the noise 'demand' changes"),
    ],
)
def test_an_incomplete_statement_is_refused(stated, statement, message):
    with pytest.raises(spgym.StatementError, match=message):
        spgym.Env(stated(statement))


def test_a_data_file_may_not_name_code(tmp_path):
    (tmp_path / "shop.toml").write_text(f"env = '{shop_file(tmp_path, 'pass')}'")
    with pytest.raises(spgym.InputError, match="a data file may not run code"):
        spgym.make_problem(instance=tmp_path / "shop.toml")
