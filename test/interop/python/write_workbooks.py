"""Writes the rows on standard input, as JSON, into a folder: once with each library in each of its modes.

Every workbook has a hidden sheet and a chart in front of the sheet "People". A cell is a text, a number, a boolean,
null, or an object with one of "date", "time", "error", "formula", "runs", or "number" and "format".
"""

import datetime
import json
import sys
from pathlib import Path

import openpyxl
import xlsxwriter
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.chart import BarChart, Reference
from openpyxl.utils.datetime import CALENDAR_MAC_1904

OLD = [["first_name", "email", "number"], ["Old", "old@x.org", 1]]


def openpyxl_cell(sheet, given):
    match given:
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"error": text} | {"formula": text}:
            return text
        case {"runs": [plain, bold]}:
            return CellRichText(plain, TextBlock(InlineFont(b=True), bold))
        case {"number": number, "format": code}:
            cell = WriteOnlyCell(sheet, number)
            cell.number_format = code
            return cell
    return given


def with_openpyxl(path, rows, write_only=False, iso_dates=False, mac=False):
    book = openpyxl.Workbook(write_only=write_only, iso_dates=iso_dates)
    if mac:
        book.epoch = CALENDAR_MAC_1904
    if not write_only:
        book.remove(book.active)
    old = book.create_sheet("Old")
    old.sheet_state = "veryHidden" if mac else "hidden"
    for row in OLD:
        old.append(row)
    chart = BarChart()
    chart.add_data(Reference(old, min_col=3, min_row=2))
    book.create_chartsheet("Chart").add_chart(chart)
    people = book.create_sheet("People")
    for row in rows:
        people.append([openpyxl_cell(people, cell) for cell in row])
    book.active = 2
    book.save(path)


def with_xlsxwriter(path, rows, **options):
    with xlsxwriter.Workbook(path, {"strings_to_urls": False, **options}) as book:
        old = book.add_worksheet("Old")
        for at, row in enumerate(OLD):
            old.write_row(at, 0, row)
        chart = book.add_chart({"type": "bar"})
        chart.add_series({"values": "=Old!$C$2:$C$2"})
        book.add_chartsheet("Chart").set_chart(chart)
        people = book.add_worksheet("People")
        people.activate()
        old.hide()
        style = lambda code: book.add_format({"num_format": code})
        for y, row in enumerate(rows):
            for x, given in enumerate(row):
                match given:
                    case {"date": text}:
                        people.write_datetime(y, x, datetime.date.fromisoformat(text), style("d-mmm"))
                    case {"time": text}:
                        people.write_datetime(y, x, datetime.time.fromisoformat(text), style("hh:mm"))
                    case {"error": text}:
                        people.write_formula(y, x, "=NA()", None, text)
                    case {"formula": text}:
                        people.write_formula(y, x, text)
                    case {"runs": [plain, bold]}:
                        people.write_rich_string(y, x, plain, book.add_format({"bold": True}), bold)
                    case {"number": number, "format": code}:
                        people.write_number(y, x, number, style(code))
                    case _:
                        people.write(y, x, given)


folder, rows = Path(sys.argv[1]), json.load(sys.stdin.buffer)
with_openpyxl(folder / "openpyxl.xlsx", rows)
with_openpyxl(folder / "openpyxl-streamed-1904.xlsx", rows, write_only=True, mac=True)
with_openpyxl(folder / "openpyxl-iso.xlsx", rows, iso_dates=True)
with_xlsxwriter(folder / "xlsxwriter.xlsx", rows)
with_xlsxwriter(folder / "xlsxwriter-streamed.xlsx", rows, constant_memory=True, use_zip64=True, date_1904=True)
