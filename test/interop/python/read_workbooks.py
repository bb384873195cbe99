"""Prints what openpyxl finds in each workbook, as a line of JSON: its sheets, and their cells that have content."""

import json
import sys

import openpyxl


def content(computed, written):
    value = computed.value
    if value is None:
        # An empty text is a result too.
        return {"kind": "uncomputed"} if written.data_type == "f" and computed.data_type != "str" else None
    if computed.data_type == "e":
        return {"kind": "error", "code": value}
    if computed.is_date:
        return {"kind": "date"}
    if isinstance(value, bool):
        return str(value).upper()
    return (value.strip() or None) if isinstance(value, str) else value


def sheets_of(path):
    formulas = openpyxl.load_workbook(path)
    for sheet in openpyxl.load_workbook(path, data_only=True).worksheets:
        written = formulas[sheet.title]
        cells = {cell.coordinate: content(cell, written[cell.coordinate]) for row in sheet.rows for cell in row}
        yield {
            "name": sheet.title,
            "hidden": sheet.sheet_state != "visible",
            "cells": {name: value for name, value in cells.items() if value is not None},
        }


if __name__ == "__main__":
    for path in sys.argv[1:]:
        print(json.dumps(list(sheets_of(path))))
