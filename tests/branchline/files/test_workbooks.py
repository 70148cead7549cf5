"""Workbooks as people make them: each is read as it was meant, or the doubt is named."""

import datetime

import openpyxl
import pytest
from openpyxl.styles import Font

from branchline import InputError, WorkOrder, import_layout
from branchline.files.rows import load_rows
from pta_mpc.model.values import FileModel, Name, PositiveSeconds, Share
from tests.paths import CASES

SAVED = CASES / "saved-files"
HALF_PAST_ONE = datetime.time(1, 30)


@pytest.fixture
def workbook(tmp_path):
    """Saves sheets of rows. A cell may be a value with its format, and a row a range to merge."""

    def save(*sheets, change=lambda book: None, titles="ABC"):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in zip(titles, sheets, strict=False):
            sheet = book.create_sheet(title)
            for number, row in enumerate(rows, 1):
                if isinstance(row, str):
                    sheet.merge_cells(row)
                    continue
                for column, given in enumerate(row, 1):
                    value, shown = given if isinstance(given, tuple) else (given, "General")
                    sheet.cell(number, column, value).number_format = shown
        change(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def stations(path):
    listed = import_layout(path).layout.model_dump(mode="json", exclude_defaults=True)["stations"]
    return {each.pop("id"): each for each in listed}


def notes(path):
    return "\n".join(f"{n.kind}: {n.message} {' '.join(n.items)}" for n in import_layout(path).notes)


def orders(path, *keys):
    return [tuple(getattr(order, key) for key in keys) for _, order in load_rows(path, WorkOrder, "id")]


@pytest.mark.parametrize(
    ("file", "key", "values"),
    [
        ("merged-value.xlsx", "capacity", [4, 4]),
        ("merged-value.xlsx", "operations", [["mill"], ["mill"]]),
        ("group-header.xlsx", "duration", [540, 480]),
        ("group-header.xlsx", "setup", [120, 180]),
        ("pct-head-and-cell.xlsx", "rejects", [0.05, 0.005]),
        ("time-custom-unit-format.xlsx", "duration", [90, 120]),
        ("time-mmss-head.xlsx", "duration", [90, 45]),
        ("mmss.csv", "duration", [90, 45]),
    ],
)
def test_saved_stations(file, key, values):
    assert [each[key] for each in stations(SAVED / file).values()] == values


def test_saved_recipes():
    def steps(file):
        return import_layout(SAVED / file).layout.recipes["door"].model_dump(exclude_defaults=True)["steps"]

    assert steps("merged-step.xlsx") == (
        {"do": "rough", "time": 5},
        {"do": "weld", "times": {"a": 50, "b": 65}},
    )
    assert steps("station-no-time.xlsx") == ("rough", {"do": "weld", "times": {"b": 1}})
    job = import_layout(SAVED / "taillard.txt").layout.recipes["job-2"]
    assert [step.times for step in job.steps[:2]] == [{"m2": 2}, {"m1": 3}]


def test_saved_orders(caplog):
    assert orders(SAVED / "o-merged-prio.xlsx", "carrier", "priority", "due") == [("7", 5, 3600)] * 2
    assert orders(SAVED / "o-due-unit.xlsx", "id", "due") == [("a", 1200)]
    assert not caplog.text
    assert orders(SAVED / "o-2.xlsx", "id") == [("a",), ("b",)]
    assert "[Mon]" in caplog.text and "[Tue]" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Cycle time", (1.5, r"0.0\ \m\i\n")),
        ("Cycle time", (1.5, 'General" Min."')),
        ("Cycle time (s)", (1.5, '#,##0.00\\ "min";[Red]\\-#,##0.00\\ "min"')),
        ("Cycle time", (0.025, '"ca. "0.000 "Std"')),
        ("Cycle time", (90 / 86400, "mm:ss")),
        ("Cycle time (min)", (90 / 86400, "[h]:mm:ss")),
        ("Cycle time (mm:ss)", (90 / 86400, "h:mm")),
        ("Cycle time [min:sec]", (130, r"00\:00")),
        ("Cycle time (min)", (HALF_PAST_ONE, "h:mm")),
        ("Cycle time\n(mm:ss)", "1:30"),
        ("Cycle time in minutes", 1.5),
        ("Cycle time / min", 1.5),
        ("Cycle time, min", "1,5"),
        ("Cycle time (min./part)", 1.5),
        ("Cycle time", "1,5 Minuten"),
    ],
)
def test_ninety_seconds(workbook, heading, cell):
    assert stations(workbook([["Station", heading], ["a", cell]])) == {"a": {"duration": 90}}


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Rejects", (0.07, "0%")),
        ("Rejects (%)", (7, '0"%"')),
        ("Rejects (%)", "7%"),
        ("Rejects %", 7),
        ("% Rejects", 7),
        ("Rejects (ppm)", 70_000),
    ],
)
def test_seven_in_a_hundred(workbook, heading, cell):
    assert stations(workbook([["Station", heading], ["a", cell]])) == {"a": {"rejects": 0.07}}


HEADER, ROW = ["Station", "Cycle time", "Setup", "Capacity"], ["a", 9, 2, 3]
GROUPED = [["Station", "Times (min)", None, "Capacity"], [None, "Cycle", "Setup"], ROW]


@pytest.mark.parametrize(
    "rows",
    [
        [["All times in minutes"], [], HEADER, ROW],
        [["Hall 2, times (min)"], HEADER, ROW, "A1:B1"],
        [["Hall 2", None, "All times in min"], [], HEADER, ROW],
        [["Time unit:", "min"], HEADER, ROW],
        [HEADER, ROW, [], ["All times are in minutes."]],
        [[None, "Times [min]"], HEADER, ROW],
        [[None, "min", "min", "pcs"], HEADER, ROW],
        [["Times in h"], [None, "minutes"], HEADER, ROW, "B2:C2"],
        [HEADER, ["Unit", "min", "(minutes)", "-"], ROW],
        [HEADER, [None, "min", "min"], ROW, "A1:A2", "D1:D2"],
        [HEADER, [None, "min"], ROW, "B2:C2"],
        GROUPED,
        [["Station", "Cycle time", None, "Capacity", "Setup"], ["a", 9, "min", 3, 2, "min"]],
        [*GROUPED, "A1:A2", "B1:C1", "D1:D2"],
        [["Station", "Cycle time", "Unit", "Setup", "Unit", "Capacity"], ["a", 9, "min", 120, "s", 3]],
        [["Station", "Cycle time", None, "Setup (s)", "Capacity"], ["a", 9, "min", 120, 3], "B1:C1"],
    ],
)
def test_a_unit_beside_the_heading(workbook, rows):
    assert stations(workbook(rows)) == {"a": {"duration": 540, "setup": 120, "capacity": 3}}


def test_a_unit_from_afar_is_reported_and_a_merged_one_ends_with_its_merge(workbook):
    assert "assumed: setup is in min, as " in notes(workbook([[None, "Times (min)"], HEADER, ROW]))
    assert stations(workbook([HEADER, ROW], titles=["Times in min"]))["a"]["duration"] == 540
    rows = [[None, "Times (min)"], [*HEADER, "MTTR"], [*ROW, 5], "B1:C1"]
    assert stations(workbook(rows))["a"]["mttr"] == 5


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([["Station", "Rejects (%)"], ["a", 0.05]], "so 0.05 is 0.05% and not 5%"),
        ([["Station", "Time (min)", "Setup"], ["a", 1, 5]], "setup has no unit, unlike other times"),
        ([["Station", "Operations"], ["a", "cut (5 min)"]], "as in cut=5 min cut (5 min)"),
        ([HEADER, ROW, [], ["Legend"]], "lone cells after an empty row"),
    ],
)
def test_what_may_have_been_meant_otherwise_is_reported(workbook, rows, said):
    assert said in notes(workbook(rows))


def test_a_clear_table_raises_no_doubt(workbook):
    rows = [["Station", "Rejects (%)", "Time (min)", "Setup"], ["a", 0.5, 1, "5 s"], ["b", 2, 1, 0], ["out"]]
    assert not notes(workbook(rows, [["From", "To"], ["a", "b"]]))


def test_a_step_that_goes_on_in_the_next_row_needs_no_merge(workbook):
    recipe = [
        ["Recipe", "Step", "Operation", "Station", "Time"],
        ["door", 10, "weld", "a", 50],
        [None] * 3 + ["b", 65],
    ]
    (step,) = import_layout(workbook([["Station"], ["a"], ["b"]], recipe)).layout.recipes["door"].steps
    assert (step.do, step.times) == ("weld", {"a": 50, "b": 65})


def test_hours_and_minutes_without_a_heading_are_reported(workbook):
    path = workbook([["Station", "MTBF", "MTTR (hh:mm)"], ["a", (1.5, "[h]:mm"), (HALF_PAST_ONE, "h:mm")]])
    assert stations(path) == {"a": {"mtbf": 36 * 3600, "mttr": 5400}}
    assert "put (mm:ss) in the heading" in notes(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, ["a", "1:30"]], ":2: duration: '1:30' may mean 1 min 30 s or 1 h 30 min"),
        ([["Station", "Time (s)"], ["a", (HALF_PAST_ONE, "h:mm")]], ":2: duration: '1:30' may mean"),
        ([["Station", "Time (mm:ss)"], ["a", (25.5 / 24, "[h]:mm:ss")]], "may mean 25 min 30 s"),
        ([["Station", "Time (mm:ss)"], ["a", 1.3]], "'1.3' is not written as mm:ss"),
        ([HEADER, ["a", (HALF_PAST_ONE, "mm:ss")]], "shows 30:00 but holds 1:30:00"),
        ([HEADER, ["a", (2, '0 "weeks"')]], "'2 weeks' is not a duration"),
        ([HEADER, ["a", (0.5, "0%")]], "'50 %' is not a duration"),
        ([HEADER, ["a", (datetime.date(2027, 5, 1), "d-mmm")]], "'2027-05-01' is not a duration"),
        ([["Times in s, repairs in h"], HEADER, ROW], ":3: duration: '9' may be in h or s"),
        ([["Station", "Operations"], ["a", "#REF!"]], ":2: operations: the cell holds the error #REF!"),
        ([HEADER, ["a", '"']], ":2: a ditto mark has no value above it"),
        ([["Station", "a", "b"], ["Cycle time", 1, 2], ["Capacity", 3, 4]], "run down the first column"),
    ],
)
def test_a_doubt_that_cannot_be_settled_is_an_error(workbook, rows, message):
    with pytest.raises(InputError, match=message):
        import_layout(workbook(rows))


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, ["a", 4, None, 2], ["b"], "B2:C3", "D2:D3"],
        [HEADER, ["a", 4, 4, 2], [], ["b", 4, 4, 2], *(f"{c}2:{c}3" for c in "ABCD")],
        [HEADER, ["a", 4, 4, 2], ["b", '"', "ditto", "〃"]],
        [HEADER, ["Line 1"], ["a", 4, 4, 2], ["Line 2"], ["b", 4, 4, 2], "A2:D2", "A4:D4"],
        [HEADER, ["a", 4, 4, 2], ["Subtotal 1", 4, 4], ["b", 4, 4, 2], ["Subtotal 2", 4, 4], ["Total", 8]],
        [HEADER, ["a", 4, 4, 2, None, "ask Ann"], ["b", 4, 4, 2], ["* measured in May"]],
        [HEADER, ["a", 4, 4, 2], [], ["Hall 2"], ["Capacity", "Station", "Setup", "Time"], [2, "b", 4, 4]],
        [[*HEADER, None, *HEADER], ["a", 4, 4, 2, None, "b", 4, 4, 2]],
    ],
)
def test_rows_as_people_arrange_them(workbook, rows):
    assert stations(workbook(rows)) == {name: {"duration": 4, "setup": 4, "capacity": 2} for name in "ab"}


def test_tables_side_by_side_keep_their_own_columns(workbook):
    rows = [
        ["Times in min"],
        ["Station", "Cycle time", None, "From", "To"],
        ["a", 1, None, "a", "b"],
        ["b", 2],
    ]
    layout = import_layout(workbook(rows)).layout
    assert ([each.duration for each in layout.stations], layout.link["a", "b"].duration) == ([60, 120], 0)


def test_a_heading_merged_over_several_columns(workbook):
    rows = [
        ["Station", "Operations", None, "Position"],
        ["a", "cut, trim", "drill", 5, 600],
        "B1:C1",
        "D1:E1",
    ]
    assert stations(workbook(rows)) == {"a": {"operations": ["cut", "trim", "drill"], "position": [5, 600]}}


def test_an_id_is_what_its_format_shows(workbook):
    assert list(stations(workbook([["Station"], [(7, '"ST-"000')], [(1203, "00-00")]]))) == [
        "ST-007",
        "12-03",
    ]


def test_a_rate_or_a_minimum_is_not_taken_for_our_value(workbook):
    path = workbook([["Station", "Capacity (pcs/h)", "Cycle time min", "Cycle time max"], ["a", 120, 4, 6]])
    assert stations(path) == {"a": {}}
    assert "no place for Capacity (pcs/h) Cycle time min" in notes(path)


def test_a_chart_with_merges_and_formats(workbook):
    rows = [[None, "Travel (min)"], [None, "a", "b", "c"], ["a", None, 2], ["b", (30, '0 "s"')], "C3:D3"]
    links = import_layout(workbook(rows)).layout.link
    assert {"".join(ends): link.duration for ends, link in links.items()} == {"ab": 120, "ac": 120, "ba": 30}


def test_what_is_hidden_or_struck_through_is_named(workbook, caplog):
    def change(book):
        book["A"]["A2"].font = Font(strike=True)
        book["A"]["B2"].font = book["A"]["C2"].font = book["A"]["D4"].font = Font(strike=True)
        book["A"].row_dimensions[3].hidden = True
        book["B"].sheet_state = "hidden"

    table = [["ID", "Start", "Recipe", "Due"], *([name, "load", "pump", 5] for name in "abc")]
    path = workbook(table, table, [["Read me"]], change=change)
    assert orders(path, "id") == [("b",), ("c",)]
    for said in (
        "[A]:2: dropped: rows that",
        "[A]:3: assumed: hidden",
        "[A]:4: assumed: single",
        "[B]: skip",
    ):
        assert said in caplog.text
    assert "[C]:1: skipped, as it has no header row" in caplog.text
    assert "dropped: hidden sheets" in notes(path)


def test_a_second_table_of_orders_has_its_own_columns(workbook):
    first = [["Order", "Start", "Recipe", "Due (h)"], ["a", "load", "pump", 2]]
    second = [[], ["Tuesday"], ["Start", "Order", "Steps (min)", "Due (min)"], ["load", "b", "cut=2", 2]]
    (due_a, _), (due_b, (cut,)) = orders(workbook(first + second), "due", "steps")
    assert (due_a, due_b, cut.time) == (7200, 120, 120)
    with pytest.raises(InputError, match=r"\[B\]:2: the id 'a' is already used at .*\[A\]:2"):
        orders(workbook(first, first))


def test_the_columns_of_any_model_follow_from_its_types(workbook):
    class Oven(FileModel):
        name: Name
        heating: PositiveSeconds | None = None
        loss: Share = 0
        lit_at: datetime.datetime | None = None

    lit = datetime.datetime(2027, 1, 4, 6)
    rows = [["Times in h"], ["Name", "Heating", "Loss (%)", "Lit at"], ["a", 2, 5, (lit, "d.m.yy h:mm")]]
    assert load_rows(workbook(rows), Oven)[0][1] == Oven(name="a", heating=7200, loss=0.05, lit_at=lit)
