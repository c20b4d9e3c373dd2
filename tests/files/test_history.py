import datetime
import re
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from spgym.errors import InputError, LimitError
from spgym.files.history import read_history
from spgym.files.tables import Reading

SERIES = ["Größe", "fish pie"]
DAYS = [datetime.date(2024, 1, day) for day in (11, 12, 13)]
VALUES = [[1234.5, 3], [2.25, 14], [7, 0]]
CLEAN = "date,Größe,fish pie\n2024-01-11,1234.5,3\n2024-01-12,2.25,14\n2024-01-13,7,0\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "date,item,quantity\n" + "".join(
    f"{day},{name},{value}\n"
    for day, row in zip(DAYS, VALUES, strict=True)
    for name, value in zip(SERIES, row, strict=True)
)
SHEET = [["date", *SERIES], *([day, *row] for day, row in zip(DAYS, VALUES, strict=True))]


def assert_clean(frame):
    assert list(frame.columns) == SERIES
    assert list(frame.index.date) == DAYS
    assert frame.index.freqstr == "D"
    assert frame.to_numpy().tolist() == VALUES


def daily(start, count, skip=()):
    days = [day for day in pd.date_range(start, periods=count) if day.weekday() not in skip]
    return "date,sold\n" + "".join(f"{day.date()},1\n" for day in days)


FORMS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("2.25", '"2,25"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "case and spaces": " DATE , GRÖSSE ,Fish\xa0 Pie\n" + "".join(ROWS).replace(",", " , "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "title": "Sales, January 2024\n\n" + GERMAN,
    "export details": "Report,Sales,\nRows,3,\nExported,2024-02-01,\n" + CLEAN,
    "group names and units": "When,Dishes,\n" + HEADER + ",kg,pcs\n" + "".join(ROWS),
    "totals and a remark": CLEAN + "Total,1243.75,17\n\nPrinted by the till\n",
    "joined exports": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "columns reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "remarks": HEADER.replace("\n", ",note\n") + "".join(ROWS).replace("\n", ',"a;\nb"\n'),
    "row numbers": "," + HEADER + "".join(f"{i},{row}" for i, row in enumerate(ROWS)),
    "dates along the top": "dish,2024-01-11,2024-01-12,2024-01-13\nfish pie,3,14,0\nGröße,1234.5,2.25,7\n",
    "long": LONG,
    "long with other titles": LONG.replace("date,item,quantity", "Jour,Plat,Ventes"),
    "long without a header": LONG.split("\n", 1)[1],
    "long with a price": LONG.replace("\n", ",9.5\n").replace("quantity,9.5", "Qty,price"),
    "workbook": {"Sales": SHEET},
    "workbook with notes": {
        "Notes": [["Read me"]],
        "Sales": [["Sales"], [], *([None, *row] for row in SHEET)],
    },
    "workbook of text": {"Sales": [line.split(";") for line in GERMAN.splitlines()]},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(write, form):
    assert_clean(read_history(write(FORMS[form]), SERIES))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert_clean(read_history(write(CLEAN, encoding=encoding), SERIES))


def test_other_code_pages_are_not_guessed(write):
    path = write("date,пирог\n2024-01-01,3\n", encoding="cp1251")
    with pytest.raises(InputError, match=r"line 1: .*--read encoding="):
        read_history(path, ["пирог"])
    assert read_history(path, ["пирог"], Reading(encoding="cp1251")).iloc[0, 0] == 3


@pytest.mark.parametrize(
    "spelling",
    [
        *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d"],
        *["%d %b %Y", "%d-%b-%y", '"%A, %B %dth, %Y"', "%d. Jänner %Y", "%Y年%m月%d日"],
        *["%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 9:15 PM", "%Y-%m-%d 00:00:00.000 UTC", "serial"],
    ],
)
def test_date_spellings(write, spelling):
    text = CLEAN
    for serial, day in enumerate(DAYS, 45302):
        text = text.replace(str(day), str(serial) if spelling == "serial" else day.strftime(spelling))
    assert_clean(read_history(write(text), SERIES))


def test_an_ambiguous_date_order_is_settled_by_the_option(write):
    path = write("date,a\n01/01/2024,1\n02/01/2024,2\n03/01/2024,3\n")
    with pytest.raises(InputError, match=r"line 3, column 'date': .*--read dates=dmy.*--read dates=mdy"):
        read_history(path, ["a"])
    assert read_history(path, ["a"], Reading(dates="dmy")).index.freqstr == "D"
    assert read_history(path, ["a"], Reading(dates="mdy")).index.freqstr == "MS"


def test_an_ambiguous_decimal_mark_is_settled_by_the_option(write):
    path = write("date;a\n2024-01-01;987\n2024-01-02;1.234\n")
    with pytest.raises(InputError, match=r"line 3, column 'a': .*--read decimal=comma"):
        read_history(path, ["a"])
    assert read_history(path, ["a"], Reading(decimal=",")).iloc[1, 0] == 1234
    assert read_history(path, ["a"], Reading(decimal="point")).iloc[1, 0] == 1.234


FAULTS = [
    (HEADER + ROWS[0] + ROWS[2], r"line 2: missing period.*Friday 2024-01-12.*--read missing=zero"),
    (LONG.replace("2024-01-12,fish pie,14\n", ""), r"line 4: .*'fish pie' on Friday.*missing=zero"),
    (CLEAN.replace("2.25", ""), r"line 3, column 'Größe': the cell is empty.*missing=zero"),
    (CLEAN.replace("14", "-14"), r"line 3, column 'fish pie': .*negative=zero.*negative=net"),
    (LONG + "2024-01-13,fish pi,1\n", r"line 8, column 'item': .*mean 'fish pie'.*unknown=ignore"),
    (CLEAN.replace("\n", ",1\n").replace("pie,1", "pie,soup"), r"line 1, column 4: unknown item 'soup'"),
    ("date,Größe,fish pi\n2024-01-01,1,1\n", r"line 1, column 3: .*did you mean 'fish pie'"),
    ("date,tea,soup\n2024-01-01,1,1\n", r"line 1: no column for 'Größe', 'fish pie'"),
    (CLEAN.replace("fish pie", "größe"), r"line 1, column 3: 'größe' appears twice"),
    (CLEAN + ROWS[0], r"line 5: a second row for 2024-01-11, after line 2.*every=day"),
    (CLEAN.replace("2.25", "2,25"), r"line 3: 4 cells, but the header has 3"),
    (GERMAN.replace("2,25", "2.25"), r"line 2, .*decimal comma, but '2.25' \(line 3"),
    (CLEAN.replace("2.25", "NaN"), r"line 3, column 'Größe': 'NaN' is not a finite number"),
    (CLEAN.replace("1234.5,3", "n/a,n/a"), r"line 2, column 'Größe': 'n/a' is not"),
    (CLEAN.replace("2.25", "1e999"), r"'1e999' is not a finite number"),
    (CLEAN.replace("01-12", "02-30"), r"line 3, column 'date': '2024-02-30' is not a date"),
    (CLEAN.replace("2024-01-12", "13/01/2024").replace("2024-01-13", "01/14/2024"), r"line 4.*order"),
    (CLEAN.replace("2.25", '"2.25'), r"line 3: a quoted cell is not closed"),
    (FORMS["remarks"].replace("7,0", "x,0"), r"line 6, column 'Größe'"),
    (HEADER, "no rows of data"),
    ("", "is empty"),
    (" \n\n", "is empty"),
    (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02", "binary data"),
    (b"PK\x03\x04 cut short", "damaged"),
    (b"\xd0\xcf\x11\xe0 old", "save it as plain xlsx"),
    ({"A": SHEET, "B": SHEET}, r"several sheets \('A', 'B'\).*--read sheet=A"),
    ({"A": [*SHEET[:3], [DAYS[2], "=B3*2", 0]]}, r"sheet 'A', cell B4, .*no saved result"),
    ({"A": [*SHEET[:3], [DAYS[2], True, 0]]}, r"cell B4, .*'True' is not a finite number"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=range(len(FAULTS)))
def test_faults_name_the_file_the_place_and_the_cause(write, content, message):
    path = write(content)
    with pytest.raises(InputError, match=message) as caught:
        read_history(path, SERIES)
    assert str(caught.value).startswith(str(path))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_history(tmp_path / "absent.csv", SERIES)
    with pytest.raises(InputError, match="a folder"):
        read_history(tmp_path, SERIES)


def test_the_size_limit_counts_what_a_workbook_unpacks_to(write, monkeypatch):
    book = write({"A": SHEET})
    monkeypatch.setenv("SPGYM_MAX_FILE_BYTES", str(book.stat().st_size))
    with pytest.raises(LimitError, match=r"unpacked.*SPGYM_MAX_FILE_BYTES"):
        read_history(book, SERIES)
    with pytest.raises(LimitError):
        read_history(write(CLEAN * 1000), SERIES)


def test_options_settle_the_faults(write):
    zero = Reading(missing="zero")
    assert_clean(read_history(write(LONG.replace("2024-01-13,fish pie,0\n", "")), SERIES, zero))
    assert_clean(read_history(write(CLEAN.replace(",0\n", ",\n")), SERIES, zero))
    assert_clean(read_history(write(CLEAN.replace(",0\n", ",-2\n")), SERIES, Reading(negative="zero")))
    assert_clean(read_history(write(LONG + "2024-01-13,soup,?\n"), SERIES, Reading(unknown="ignore")))
    assert_clean(read_history(write({"A": SHEET[:2], "B": SHEET}), SERIES, Reading(sheet="b")))
    returns = LONG.replace(",14\n", ",20\n") + "2024-01-12 18:00,FISH PIE,(6)\n"
    assert_clean(read_history(write(returns), SERIES, Reading(every="day", negative="net")))


def test_columns_can_be_named(write):
    path = write(
        "ordered,shipped,code,boxes,kg\n2024-01-01,2024-01-05,1001,2,30\n2024-01-01,2024-01-05,7,1,9\n"
    )
    with pytest.raises(InputError, match="date_column=NAME"):
        read_history(path, ["7", "1001"])
    with pytest.raises(InputError, match="quantity_column=NAME"):
        read_history(path, ["7", "1001"], Reading(date_column="shipped"))
    frame = read_history(path, ["7", "1001"], Reading(date_column="shipped", quantity_column="KG"))
    assert frame.loc["2024-01-05"].tolist() == [9, 30]


def test_one_series_takes_any_column_but_not_several_items(write):
    assert read_history(write(daily("2024-01-01", 3)), ["demand"])["demand"].tolist() == [1, 1, 1]
    for text in (LONG, LONG.replace("quantity", "demand")):
        with pytest.raises(InputError, match="unknown item"):
            read_history(write(text), ["demand"], Reading(every="day"))


def test_a_rare_item_is_found_in_a_large_catalogue(write):
    rows = [f"2024-01-01,dish {i},{i}\n" for i in range(900)]
    path = write("Jour,Plat,Ventes\n" + "".join(rows))
    assert read_history(path, ["dish 7"], Reading(every="day", unknown="ignore")).iloc[0, 0] == 7


def test_a_formula_counts_with_its_saved_result(write, tmp_path):
    book = write({"A": [*SHEET[:2], [DAYS[1], 2.25, "=B4*2"], SHEET[3]]})
    with zipfile.ZipFile(book) as source, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in source.namelist():
            saved.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>14</v>", source.read(name)))
    assert_clean(read_history(tmp_path / "saved.xlsx", SERIES))


def test_partial_weeks_and_months_are_left_out_with_a_warning(write):
    path = write(daily("2024-01-10", 60))
    with pytest.warns(UserWarning, match="the week of 2024-01-08 and the week of 2024-03-04"):
        weeks = read_history(path, ["sold"], Reading(every="week"))
    assert weeks["sold"].tolist() == [7] * 7
    assert weeks.index[0] == pd.Timestamp("2024-01-15")
    with pytest.warns(UserWarning, match="the month 2024-01 and the month 2024-03"):
        assert read_history(path, ["sold"], Reading(every="month"))["sold"].tolist() == [29]
    with pytest.raises(InputError, match="no whole week"):
        read_history(write(CLEAN), SERIES, Reading(every="week"))


def test_a_closing_day_is_a_missing_period_but_leaves_weeks_whole(write):
    path = write(daily("2024-01-01", 21, skip=[6]))
    for every in (None, "week"):
        with pytest.raises(InputError, match="Sunday 2024-01-07 and 1 more"):
            read_history(path, ["sold"], Reading(every=every))
    assert read_history(path, ["sold"], Reading(missing="zero"))["sold"].iloc[5:8].tolist() == [1, 0, 1]
    assert read_history(path, ["sold"], Reading(missing="zero", every="week"))["sold"].tolist() == [6, 6, 6]


@pytest.mark.parametrize(
    ("dates", "start", "frequency"),
    [
        (["2024-01-07", "2024-01-14", "2024-01-21"], "2024-01-07", "W-SUN"),
        (["2024-W01", "2024-W02", "2024-W03"], "2024-01-01", "W-MON"),
        (["2024-01-31", "2024-02-29", "2024-03-31"], "2024-01-01", "MS"),
        (["2023-12", "2024-01", "2024-02"], "2023-12-01", "MS"),
        (["Dec-23", "Jan-24", "Feb-24"], "2023-12-01", "MS"),
    ],
)
def test_weekly_and_monthly_rows(write, dates, start, frequency):
    frame = read_history(write("when,a\n" + "".join(f"{date},1\n" for date in dates)), ["a"])
    assert list(frame.index) == list(pd.date_range(start, periods=3, freq=frequency))
    with pytest.raises(InputError, match="missing period"):
        read_history(write(f"when,a\n{dates[0]},1\n{dates[2]},1\n"), ["a"])


def transactions(write, count):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 91 * 86400, count), unit="s")
    sales = pd.DataFrame({"time": times, "dish": rng.choice(SERIES, count), "qty": rng.integers(1, 9, count)})
    return sales, write(sales.to_csv(index=False))


@pytest.mark.parametrize("count", [3000, pytest.param(1_000_000, marks=pytest.mark.full)])
def test_transactions_sum_as_pandas_sums_them(write, count):
    sales, path = transactions(write, count)
    for every, period in {"day": "D", "week": "W", "month": "M"}.items():
        expected = sales.groupby([sales["time"].dt.to_period(period), "dish"])["qty"].sum().unstack()
        frame = read_history(path, SERIES, Reading(every=every))
        assert frame.to_numpy().tolist() == expected[SERIES].to_numpy().tolist()


def test_memory_is_proportional_to_the_file(write):
    for count in (2_000, 10_000):
        _, path = transactions(write, count)
        tracemalloc.start()
        read_history(path, SERIES, Reading(every="month"))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 30 * path.stat().st_size + 1e6
