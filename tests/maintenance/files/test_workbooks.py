import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from gateway.base.csvfile import read_table
from gateway.base.errors import BadInputError
from tests.support.calendar_files import workbook

TITLES = ["actuator", "start", "duration", "note", "cost"]
ROW = ["pump", "2067-03-13 09:00", "1h", "Seal", 5]


def with_stored(data, old, new):
    """As a program saves it that writes a value beside the formula."""
    with (
        zipfile.ZipFile(io.BytesIO(data)) as source,
        zipfile.ZipFile(out := io.BytesIO(), "w") as to,
    ):
        for name in source.namelist():
            part = source.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            to.writestr(name, part.replace(old, new))
    return out.getvalue()


@pytest.mark.parametrize(
    ("row", "cell"),
    [
        (["=A2", "=B2+7", "=C2"], "A3"),
        (["valve", "=B2+7", "1h"], "B3"),
        (["valve", "2067-03-14", "=C2"], "C3"),
    ],
)
@pytest.mark.parametrize("placeholder", [b"<v/>", b"<v>0</v>"])
def test_a_formula_with_no_value_is_refused_by_its_cell(planner, row, cell, placeholder):
    data = with_stored(workbook(Plan=[TITLES, ROW, row]), b"<v/>", placeholder)
    with pytest.raises(BadInputError, match=f"sheet Plan, row 3: the cell {cell} has a formula"):
        planner.imports(data)
    Path("jobs.xlsx").write_bytes(data)
    with pytest.raises(BadInputError, match=f"row 3: the cell {cell} has a formula"):
        read_table(Path("jobs.xlsx"), TITLES, ())


def test_formulas_that_have_a_value_or_are_not_needed_are_no_trouble(planner):
    data = workbook(Plan=[TITLES, [*ROW[:2], "=60*60", '=""', "=2+3"], ["Total", None, "=C2"]])
    data = with_stored(data, b"<f>60*60</f><v/>", b"<f>60*60</f><v>3600</v>")
    planner.imports(with_stored(data, b'<c r="D2">', b'<c r="D2" t="str">'))
    assert planner.rows() == [("pump", "2067-03-13 08:00", "2067-03-13 09:00", "")]


@pytest.mark.parametrize(("epoch", "serial"), [(WINDOWS_EPOCH, 61069), (MAC_EPOCH, 61069 - 1462)])
@pytest.mark.parametrize(
    ("title", "hours", "end"),
    [("duration", 26, "14 10:00"), ("duration", 24, "14 08:00"), ("end time", 24, "13 23:00")],
)
def test_bare_serials_and_long_hours_in_both_date_systems(
    planner, epoch, serial, title, hours, end
):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["actuator", "start", title])
    book.active.append(["pump", serial + 0.375, hours / 24])
    book.active["C2"].number_format = "h:mm"
    book.save(file := io.BytesIO())
    planner.imports(file.getvalue())
    assert planner.rows("starts_at", "ends_at") == [("2067-03-13 08:00", f"2067-03-{end}")]
