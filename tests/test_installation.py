"""The built wheel, used from a folder that has its own envs/ and policies/."""

import json
import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source, unpacked = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in ("spgym", "envs", "policies"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        cwd=source,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next((source / "dist").glob("*.whl"))).extractall(unpacked)
    return source, unpacked


def python(unpacked, folder, *arguments):
    # Without the site module, the editable install of the checkout is not seen.
    paths = os.pathsep.join([str(unpacked), *site.getsitepackages()])
    environment = os.environ | {"PYTHONPATH": paths}
    return subprocess.run(
        [sys.executable, "-S", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_the_wheel_works_beside_a_users_own_folders(wheel, tmp_path):
    _, unpacked = wheel
    assert {path.name.partition("-")[0] for path in unpacked.iterdir()} == {"spgym"}
    for name in ("envs", "policies"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise RuntimeError('the wrong package')")
    ran = python(
        unpacked, tmp_path, "-m", "spgym", "evaluate", "--env", "newsvendor", "--policy", "random", "--json"
    )
    assert json.loads(ran.stdout)["env"] == "newsvendor", ran.stderr
    made = (
        "import gymnasium, sys; gymnasium.make('spgym:ato-multistage-v0');"
        "print(sys.modules['spgym.envs'].__file__)"
    )
    assert python(unpacked, tmp_path, "-c", made).stdout.startswith(str(unpacked))


def test_a_source_folder_that_hides_the_wheel_is_explained(wheel):
    source, unpacked = wheel
    ran = python(unpacked, source, "-m", "spgym", "evaluate", "--env", "newsvendor", "--policy", "random")
    assert ran.returncode == 2
    assert "hides the installed package" in ran.stderr


def test_starting_up_loads_nothing_heavy():
    heavy = {"scipy", "pandas", "numba", "torch", "pulp", "matplotlib"}
    code = f"import spgym.cli, sys; print(*{heavy} & set(sys.modules))"
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.strip()
        == ""
    )
