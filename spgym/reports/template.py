"""A problem as an instance file and tables, to be edited."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..files.folders import claimed, replace_files
from ..files.writing import csv_text
from ..planner.position import countable, short_names
from ..policy.dating import demand_series
from ..processes import stream
from ..registry import PROBLEMS, entries
from ..statement.problem import Problem

INSTANCE = "instance.toml"
HISTORY_DAYS = 140  # twenty of each weekday, so that a season can be fitted


def write_template(problem: Problem, folder: Path, force: bool = False) -> list[Path]:
    """Write the problem's data, and examples of a history and a stock count."""
    tables: dict[str, pd.DataFrame] = {}
    files = {INSTANCE: _instance(problem, tables)}
    files |= {name: csv_text(frame) for name, frame in (tables | _examples(problem)).items()}
    for name in files:
        if (folder / name).exists() and not force:
            raise InputError(f"{folder / name}: already exists; choose another folder, or pass --force")
    # Without the byte-order mark, Excel reads a CSV file in the local code page.
    marked = {
        name: "\ufeff" * (name != INSTANCE and not text.isascii()) + text for name, text in files.items()
    }
    with claimed(folder):
        replace_files(folder, marked)
    return [folder / name for name in files]


def _instance(problem: Problem, tables: dict[str, pd.DataFrame]) -> str:
    """The text of the instance file. The tables that it points to are added to `tables`."""
    name, plain, axes = problem.model.name, problem.plain(), problem.axes()
    lines = [
        "# Edit this file and the tables beside it. Tables are matched by name, not by position.",
        "format = 1",
    ]
    lines.append(
        f"env = {_toml(name)}" if name in entries(PROBLEMS) else f"# Pass --env my_file.py:{name} too."
    )
    if problem.given().get("preset"):
        lines.append(f"preset = {_toml(problem.given()['preset'])}  # for whatever is not given below")
    values = {key: _toml(value) for key, value in plain.items() if value is not None}
    for key in (key for key in axes if key in values):
        values[key] = _table(problem, key, tables) or values[key]
    for axis in {axis for own in axes.values() for axis in own} & values.keys():
        if f"{axis}.csv" in tables:
            values[axis] = _toml(f"{axis}.csv")
    sections = []
    for key, field in type(problem).model_fields.items():
        remark = f"  # {' '.join(field.description.split())}" if field.description else ""
        if key in problem.processes():
            sections += ["", f"[{key}]{remark}"]
            if problem.model.noise.size and key == demand_series(problem)[0]:
                sections.append("# --history replaces this process by one that is fitted to your sales.")
            sections += [f"{part} = {_toml(each)}" for part, each in plain[key].items() if each is not None]
        else:
            lines.append(f"{key} = {values[key]}{remark}" if key in values else f"# {key} ={remark}")
    return "\n".join([*lines, *sections, ""])


def _table(problem: Problem, key: str, tables: dict[str, pd.DataFrame]) -> str | None:
    """The value of an array parameter: a pointer to a table, or one number; None to write it out in full."""
    array, axes = getattr(problem, key), problem.axes()[key]
    if axes[0] == "periods" and (array == array[0]).all():  # so that the horizon can be changed
        array, axes = array[0], axes[1:]
    if not axes or not np.isfinite(array).all():  # a table cannot say "unlimited"
        return _toml(float(array.flat[0])) if (array == array.flat[0]).all() else _toml(array.tolist())
    labels = [pd.Index(problem.axis(axis), name=axis.removesuffix("s")) for axis in axes]
    cells = np.array([_number(value) for value in array.ravel().tolist()], dtype=object).reshape(array.shape)
    file = f"{axes[0] if len(axes) == 1 else key}.csv"
    if len(axes) == 1:
        tables.setdefault(file, pd.DataFrame(index=labels[0]))[key] = cells
    elif len(axes) == 2 and labels[0].name not in labels[1]:
        tables[file] = pd.DataFrame(cells, labels[0], list(labels[1]))
    else:
        return None
    return _toml(file)


def _examples(problem: Problem) -> dict[str, pd.DataFrame]:
    model, examples = problem.model, {}
    if model.noise.size:
        examples["example-history.csv"] = _history(problem)
    stock = pd.Series(model.initial, pd.Index(short_names(model.state_fields), name="name"), name="stock")
    if countable(model, 0).any():
        examples["example-stock.csv"] = stock[countable(model, 0)].to_frame()
    return examples


def _history(problem: Problem) -> pd.DataFrame:
    model, (name, series) = problem.model, demand_series(problem)
    periods = model.horizon - model.noise.idle
    paths = model.noise.sample(-(-HISTORY_DAYS // periods), stream(0, "template")).noise[:, :periods]
    demand = paths[..., model.noise.slices[name]].reshape(-1, len(series))[:HISTORY_DAYS].clip(min=0).round(2)
    dates = pd.date_range("2024-01-01", periods=HISTORY_DAYS, name="date")
    return pd.DataFrame(demand, dates, series)


def _number(value: float) -> float | int:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{_key(key)} = {_toml(each)}" for key, each in value.items() if each is not None)
            + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(_number(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: Any) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _toml(str(key))
