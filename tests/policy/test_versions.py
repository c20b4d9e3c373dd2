"""A method can change the form of what it saves, and a file that it cannot use is refused when opened."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import spgym
from spgym.files.archive import read_archive

STORED = Path(__file__).parents[1] / "data" / "format-1"


def edit(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    index = json.loads(members["index.json"])
    change(index)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | {"index.json": json.dumps(index)}).items():
            archive.writestr(name, data)


class Fixed(spgym.Policy):
    def learn(self, training):
        self.learnt["dozens"] = 1.25

    def act(self, situation):
        return 12 * self.learnt["dozens"]


class Newer(spgym.Policy):
    version = 2

    def migrate(self, learnt, version):
        assert version == 1 and self.model.horizon == 3
        return {"order": 12 * learnt["dozens"]}

    def act(self, situation):
        return self.learnt["order"]


Newer.__name__ = "Fixed"


def test_an_older_form_is_migrated_once_and_a_newer_one_refused(tmp_path):
    file = tmp_path / "a.spgym"
    Fixed().fit("newsvendor").save(file)
    edit(file, lambda index: index.pop("version"))
    spgym.load_policy(file, kind=Newer).save(file)
    assert spgym.load_policy(file, kind=Newer).learnt == {"order": 15}
    with pytest.raises(spgym.InputError, match=r"version 2 of Fixed.*up to 1"):
        spgym.load_policy(file, kind=Fixed)


def test_warnings_are_saved_and_a_new_fit_forgets_them(tmp_path):
    policy = Fixed().fit("newsvendor")
    policy.warnings.append("it stopped early")
    policy.save(tmp_path / "a.spgym")
    assert spgym.load_policy(tmp_path / "a.spgym", kind=Fixed).warnings == ["it stopped early"]
    assert policy.fit("newsvendor").warnings == []


@pytest.mark.parametrize("own", ["2.1", 0, 7, {"late": 3}, property(lambda self: 4)])
def test_a_plug_in_keeps_its_own_version_and_warnings(own, tmp_path):
    kind = type("Own", (Fixed,), {"version": own, "warnings": own})
    expected = 4 if isinstance(own, property) else own
    kind().fit("newsvendor").save(tmp_path / "a.spgym")
    policy = spgym.load_policy(tmp_path / "a.spgym", kind=kind)
    assert policy.version == policy.warnings == expected
    assert spgym.plan(policy, episodes=2, jobs=1).action == {"order": 15}


def test_a_plug_in_need_not_call_our_init():
    class Bare(Fixed):
        def __init__(self):
            self.warnings = 0

        def act(self, situation):
            self.warnings += 1
            return 15

    assert spgym.plan(Bare(), "newsvendor", episodes=2, jobs=1).action == {"order": 15}


class Schedule(spgym.Policy):
    def learn(self, training):
        self.learnt["orders"] = [15.0] * self.model.horizon

    def act(self, situation):
        return self.learnt["orders"][situation.period]


@pytest.mark.parametrize("last", [[], [float("nan")], ["many"], [[1.0, 2.0]]], ids=repr)
def test_a_fault_in_a_later_period_is_found_on_loading(last, tmp_path):
    policy = Schedule().fit("newsvendor")
    policy.learnt["orders"][-1:] = last
    policy.save(tmp_path / "a.spgym")
    with pytest.raises(spgym.InputError, match="cannot act on what it learnt"):
        spgym.load_policy(tmp_path / "a.spgym", kind=Schedule)


def test_a_change_of_shape_is_refused_though_the_method_would_not_notice(tmp_path):
    Schedule().fit("newsvendor").save(tmp_path / "a.spgym")
    edit(tmp_path / "a.spgym", lambda index: index["learnt"]["orders"].insert(0, 1.0))
    with pytest.raises(spgym.InputError, match="changed shape"):
        spgym.load_policy(tmp_path / "a.spgym", kind=Schedule)


@pytest.mark.parametrize("file", sorted(STORED.glob("*.spgym")), ids=lambda file: file.stem)
def test_an_emptied_policy_is_refused_unless_it_needs_nothing(file, tmp_path, run):
    emptied = shutil.copy(file, tmp_path)
    edit(emptied, lambda index: index.update(learnt={}))
    code, _, error = run("evaluate --episodes 2 --jobs 1 --policy", emptied)
    assert code == 0 or (code == 2 and file.name in error and error.count("\n") == 1)
    assert code == 2 or not read_archive(file, "policy", 1)["learnt"]
