"""CSV files and workbooks, as order tables and as plants."""

import datetime

import openpyxl
import pytest

from branchline.files.rows import load_rows
from branchline.importers import Options, import_layout
from pta_mpc.model.errors import InputError
from pta_mpc.model.order import WorkOrder

STATIONS = "id,price,duration,operations,standby\n010,1.5,90,cut|drill,no\nSäge 2,1200.5,30,,yes\n"
LINKS = "from,to,duration\n010,Säge 2,2.5\n"


def imported(folder, *texts, encoding="utf-8", **options):
    paths = [folder / f"{n}.csv" for n in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode(encoding))
    return import_layout(*paths, options=Options(name="works", **options))


def durations(result):
    return {pair: link.duration for pair, link in result.layout.link.items()}


def test_station_and_link_tables(tmp_path):
    layout = imported(tmp_path, LINKS, STATIONS).layout
    assert [(s.id, s.price, s.duration, s.operations, s.standby) for s in layout.stations] == [
        ("010", 1.5, 90, ("cut", "drill"), False),
        ("Säge 2", 1200.5, 30, (), True),
    ]
    assert layout.link["010", "Säge 2"].duration == 2.5


@pytest.mark.parametrize(
    "stations",
    [
        STATIONS.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        "sep=\t\n" + STATIONS.replace(",", "\t"),
        "Works, hall 2\n\n" + STATIONS.replace("\n", "\n,,,,\n"),
        STATIONS.replace("id,price,duration", "Station ID, Cost, DURATION"),
        STATIONS.replace("duration", "Duration (min)").replace(",90", ",1.5").replace(",30", ",0:00:30"),
        STATIONS.replace("\n010", "\n,€,min,,\n010").replace(",90", ",90s").replace(",30", ",0.5"),
        STATIONS + "Total,1202,120,,\n",
        STATIONS.replace("010", '"=""010"""').replace("1200.5", '"$1,200.50"'),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_as_spreadsheets_save_them(tmp_path, stations, encoding):
    expected = imported(tmp_path, STATIONS, LINKS).layout
    assert imported(tmp_path, stations, LINKS, encoding=encoding).layout == expected


def test_both_tables_in_one_file(tmp_path):
    expected = imported(tmp_path, STATIONS, LINKS).layout
    assert imported(tmp_path, f"Stations\n{STATIONS}\nLinks\n{LINKS}").layout == expected


def test_the_closer_of_two_headings_counts(tmp_path):
    result = imported(tmp_path, "Description,ID,Name\nold and loud,a,Saw\n")
    assert (result.layout.station["a"].label, result.notes[0].items) == ("Saw", ("Description",))


def test_a_chart_whose_stations_are_named_like_headings(tmp_path):
    chart = ",source,machine,target\nsource,,1,\nmachine,,,2\ntarget,,,\n"
    assert durations(imported(tmp_path, chart)) == {("source", "machine"): 1, ("machine", "target"): 2}


def test_a_station_may_be_called_total(tmp_path):
    assert "Total" in imported(tmp_path, STATIONS + "Total,3,4,,\n").layout.station


def test_successors_distances_and_two_way_links(tmp_path):
    stations = "name,next\na,b|c\nb,\nc,\n"
    result = imported(tmp_path, stations, "from,to,length (mm),bidirectional\nb,c,3000,x\n", speed=2)
    assert durations(result) == {("a", "b"): 0, ("a", "c"): 0, ("b", "c"): 1.5, ("c", "b"): 1.5}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["id;price\na;1.234\n"], r"0.csv:2: price: '1.234' may mean 1.234 or 1234"),
        (["id,price\na,1,5\n"], "0.csv:2: more cells than the header"),
        (["id\na\n\na\n"], r"0.csv:4: 'a' is defined twice, first at .*0.csv:2"),
        (["id,Price,price\na,1,2\n"], "both give 'price'"),
        (['id,label\na,"open\nb,x\n'], "0.csv:2: not valid CSV"),
        (["id,duration (weeks)\na,1\n"], "not a duration"),
        ([STATIONS, "from,to\n010,Sage 2\n"], "1.csv:2: unknown station 'Sage 2'; did you mean 'Säge 2'"),
        (["colour,size\nred,3\n"], "no table found"),
        (["from/to (m),a,b\na,,1\nb,2,\n"], "--chart distance"),
    ],
)
def test_faults(tmp_path, texts, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, *texts)


@pytest.mark.parametrize(
    "chart",
    [
        ",a,b,c\na,,30,0\nb,-,,90\nc,,,\n",
        "Transfer times (min)\nFrom \\ To;A;B;C;Total\na;;0,5;;0,5\nb;;;1,5;1,5\nTotal;;0,5;1,5;2\n",
        "Station,a,b,c\na,0,30,0\nb,0,0,90\nc,0,0,0\n",
        ",,To,,\n,,a,b,c\nFrom,a,,30,\n,b,,,90\n,c,,,\n",
    ],
)
def test_from_to_charts(tmp_path, chart):
    found = {(a, b.lower()): seconds for (a, b), seconds in durations(imported(tmp_path, chart)).items()}
    assert found == {("a", "b"): 30, ("b", "c"): 90}


def test_a_chart_of_distances_or_flows(tmp_path):
    chart = ",a,b\na,,10\nb,,\n"
    assert durations(imported(tmp_path, chart, chart="distance", speed=2)) == {("a", "b"): 5}
    assert durations(imported(tmp_path, chart, chart="flow")) == {("a", "b"): 0}


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Drawn up in May"])
    stations, links = book.create_sheet("Stations"), book.create_sheet("Links")
    for row in (
        ["Hall 2"],
        [],
        ["ID", "Price", "Duration"],
        [10, 1.234, datetime.time(0, 1, 30)],
        [1.1, 2, 5],
    ):
        stations.append(row)
    stations["A4"].number_format, stations["A5"].number_format = "000", "0.00"
    links.append(["From", "To"])
    links.append(["010", "1.10"])
    book.save(tmp_path / "plant.xlsx")
    result = import_layout(tmp_path / "plant.xlsx")
    assert [(s.id, s.price, s.duration) for s in result.layout.stations] == [
        ("010", 1.234, 90),
        ("1.10", 2, 5),
    ]
    assert list(result.layout.link) == [("010", "1.10")]
    assert result.notes[0].items[0].endswith("[Sheet]")

    stations["B5"] = "=B4*2"
    book.save(tmp_path / "plant.xlsx")
    with pytest.raises(InputError, match=r"\[Stations\]:5: the formula in B5 has no stored result"):
        import_layout(tmp_path / "plant.xlsx")
    (tmp_path / "plant.xlsx").write_bytes((tmp_path / "plant.xlsx").read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable workbook"):
        import_layout(tmp_path / "plant.xlsx")


def test_order_table(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("Monday\n\nID;Start;Steps;Due (min);Policy;Remarks\n010;q1;q3, q8;1,5;PCM;urgent\n")
    order = WorkOrder(id="010", start="q1", steps=("q3", "q8"), due=90, policy="pcm")
    assert load_rows(path, WorkOrder, unique="id") == [(f"{path}:4", order)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,start,steps\na,q1,q8\na,q1,q8\n", ":3: the id 'a' is already used at .*:2"),
        ("id,start,steps,dedline\na,q1,q8,5\n", ":1: unknown column 'dedline'; did you mean 'deadline'"),
        ("id,start,steps\na,,q8\n", ":2: 'start' is missing"),
        ("id,steps\na,q8\n", "no header row with the columns id, start, steps"),
    ],
)
def test_order_table_faults(tmp_path, text, message):
    (tmp_path / "orders.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_rows(tmp_path / "orders.csv", WorkOrder, unique="id")
