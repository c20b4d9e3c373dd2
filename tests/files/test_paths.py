import pytest

from spgym.errors import InputError
from spgym.files.paths import read_paths
from spgym.files.tables import Reading

CLEAN = "path,period,a,b\n2,1,1,2.5\n2,2,3,4\n10,1,5,6\n10,2,7,8\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
PATHS = [[[1, 2.5], [3, 4]], [[5, 6], [7, 8]]]

FORMS = {
    "clean": CLEAN,
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "from zero": "path,period,a,b\n2,0,1,2.5\n2,1,3,4\n10,0,5,6\n10,1,7,8\n",
    "text ids": HEADER + "".join("run" + row for row in reversed(ROWS)),
    "columns reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.upper().splitlines()),
    "german export": "\ufeffSzenarien\r\n\r\n" + CLEAN.replace(",", ";").replace(".", ","),
    "workbook": {
        "Paths": [["path", "period", "a", "b"], *(list(map(float, row.split(","))) for row in ROWS)]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(write, form):
    assert read_paths(write(FORMS[form]), ["a", "b"], 2).tolist() == PATHS


def test_a_single_series_may_have_any_name(write):
    assert read_paths(write("path,period,sold\n1,1,4\n2,1,5\n"), ["demand"], 1).tolist() == [[[4]], [[5]]]


def test_unknown_series_can_be_ignored(write):
    with pytest.raises(InputError, match=r"unknown series 'a'.*unknown=ignore"):
        read_paths(write(CLEAN), ["b"], 2)
    assert read_paths(write(CLEAN), ["b"], 2, Reading(unknown="ignore")).ravel().tolist() == [2.5, 4, 6, 8]


@pytest.mark.parametrize(
    ("text", "horizon", "message"),
    [
        (CLEAN, 1, r"line 3, column 'period': period 2 .*horizon is 1"),
        (CLEAN, 3, r"line 2: path '2' has 2 of the horizon's 3 periods; period 3 is missing"),
        (CLEAN.replace(ROWS[2], ""), 2, r"line 4: path '10' .*period 1 is missing"),
        (CLEAN + ROWS[1], 2, r"line 6: duplicate row for path '2', period 2, after line 3"),
        (CLEAN.replace("10,1,", "10,0,"), 2, r"line 4, column 'period': period 0"),
        (CLEAN.replace("10,1,", "10,1.5,"), 2, r"line 4, column 'period': period 1.5"),
        (CLEAN.replace("7", "nan"), 2, r"line 5, column 'a': 'nan' is not a finite number"),
        (CLEAN.replace("7", ""), 2, r"line 5, column 'a': the cell is empty"),
        (CLEAN.replace("7", "-7"), 2, r"line 5, column 'a': must not be negative"),
        (CLEAN.replace("period", "week"), 2, r"line 1: no column 'period'"),
        ("".join(ROWS), 2, "no header row"),
    ],
)
def test_faults_name_the_place(write, text, horizon, message):
    with pytest.raises(InputError, match=message):
        read_paths(write(text), ["a", "b"], horizon, Reading(missing="zero", negative="zero"))
