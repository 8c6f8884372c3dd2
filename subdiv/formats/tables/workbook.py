"""What are the cells of an xlsx workbook? Choose a sheet, and turn its cells into text.

The sheet is the one that the user names, else the only visible one with numbers, else the only
visible one that is not empty. Hidden rows and columns are read like any others.

A spreadsheet stores floats, where the user meant exact numbers. The first of these that fits a
cell gives its text:

1. A formula that is a plain quotient, such as `=2/3`, is that fraction.
2. A formula with no saved result, an error and a date are unusable: they can be names, but are
   refused as values.
3. A typed number is the decimal that was stored, however the cell rounds it for display.
4. A formula's result, or a number that is formatted as a fraction, is the fraction with a
   denominator up to 1,000 that matches it to 15 digits. If there is none, it is those digits.

>>> _number_text(0.1 + 0.2, True, "General"), _number_text(2 / 3, False, "# ?/?")
('3/10', '2/3')
>>> _number_text(0.4, False, "0%")
'0.4'
"""

import datetime
import io
import re
import warnings
import zipfile
from fractions import Fraction
from typing import Any

import openpyxl

from subdiv.errors import InputError
from subdiv.formats.limits import MAX_CELLS, MAX_ROWS, MAX_UNZIPPED_BYTES, check_count
from subdiv.formats.names import fold, listed, quoted, tidy
from subdiv.formats.source import Source
from subdiv.formats.tables.cells import Row, Sheet, StoredNumber, UnusableCell
from subdiv.formats.tables.numbers import DATE_CAUSE, is_number

_MOST_PARTS = 10_000
_DIGITS_KEPT = 15  # of a spreadsheet's arithmetic; the rest is rounding noise
_LARGEST_DENOMINATOR = 1000
#: Past this, too few of those digits are decimals to tell a fraction from a coincidence.
_LARGEST_FRACTION = 10**6
_FRACTION_FORMAT = re.compile(r"[?#0]\s*/\s*[?#\d]")
_QUOTIENT = re.compile(r"=\+?\s*(\d{1,15})\s*/\s*([1-9]\d{0,14})\s*")


def read_workbook(source: Source) -> tuple[Sheet, str]:
    """Return the cells of the sheet that holds the table, and that sheet's name."""
    data = source.read_bytes()
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that do not matter here
            return _Workbook(data, source).choose_sheet()
    except InputError:
        raise
    except Exception as error:  # openpyxl lets any error of zip, zlib or XML through
        cause = quoted(error.__cause__ or error)
        raise InputError(f"not a readable xlsx workbook: {cause}") from None


def _check_archive(data: bytes) -> None:
    """Refuse a file that is no xlsx archive, or that would unpack to too much."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a password-protected workbook: save it as .xlsx")
    # zipfile unpacks no more than the size that an entry declares.
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_count(len(parts), _MOST_PARTS, "parts in the workbook")
    if sum(part.file_size for part in parts) > MAX_UNZIPPED_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_UNZIPPED_BYTES >> 20} MiB")
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise InputError("not an xlsx workbook: it uses another kind of compression")


class _Workbook:
    """A workbook that is open twice, as openpyxl shows either a formula or its saved result."""

    def __init__(self, data: bytes, source: Source) -> None:
        self._source = source
        self._cells_seen = 0
        options = {"read_only": True, "keep_links": False}
        self._results = openpyxl.load_workbook(io.BytesIO(data), data_only=True, **options)
        self._formulas = openpyxl.load_workbook(io.BytesIO(data), data_only=False, **options)

    def choose_sheet(self) -> tuple[Sheet, str]:
        sheets = self._results.worksheets
        if self._source.sheet is not None:
            name = _find_sheet(self._source.sheet, [sheet.title for sheet in sheets])
            return self._read_sheet(name), name
        visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        contents = {name: self._read_sheet(name) for name in visible}
        filled = [name for name in visible if contents[name].rows]
        if not filled:
            raise InputError("the workbook is empty")
        candidates = [name for name in filled if _has_numbers(contents[name])] or filled
        if len(candidates) > 1:
            raise InputError(
                f"several sheets have data ({listed(candidates)}): choose with --sheet, or for an "
                "allocation with --allocation-sheet"
            )
        name = candidates[0]
        if len(filled) > 1:
            self._source.note(f"read the sheet {quoted(name)}, the only one with numbers")
        return contents[name], name

    def _read_sheet(self, name: str) -> Sheet:
        results, formulas = self._results[name], self._formulas[name]
        results.reset_dimensions()  # some programs record a wrong size
        formulas.reset_dimensions()
        rows = []
        for number, (cells, typed_cells) in enumerate(zip(results, formulas, strict=True), 1):
            self._cells_seen += len(cells)
            check_count(number, MAX_ROWS, "rows")
            check_count(self._cells_seen, 2 * MAX_CELLS, "cells")
            pairs = zip(cells, typed_cells, strict=True)
            texts = [_cell_text(cell, typed) for cell, typed in pairs]
            if any(texts):
                rows.append(Row(number, texts))
        return Sheet(rows)


def _cell_text(cell: Any, typed: Any) -> str:
    """Return the text of a cell. `cell` has its saved result, and `typed` its formula."""
    value = cell.value
    formula = str(typed.value) if typed.data_type == "f" else ""
    if quotient := _QUOTIENT.fullmatch(formula):
        return StoredNumber(f"{quotient[1]}/{quotient[2]}")
    if value is None:
        if formula and cell.data_type != "str":  # with "str", the result is an empty text
            cause = "is a formula with no saved result: open the workbook and save it again"
            return UnusableCell.because(formula, cause)
        return ""
    if cell.data_type == "e":
        return UnusableCell.because(str(value), "is a spreadsheet error, not a number")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return UnusableCell.because(_date_text(value), DATE_CAUSE)
    if isinstance(value, bool | str):
        return tidy(str(value))
    return StoredNumber(_number_text(value, bool(formula), cell.number_format))


def _find_sheet(wanted: str | int, names: list[str]) -> str:
    """Return the name of the sheet that the user gives by name, or else by number from 1."""
    for name in names:
        if isinstance(wanted, str) and fold(name) == fold(wanted):
            return name
    for number, name in enumerate(names, 1):
        if str(number) == str(wanted):
            return name
    raise InputError(f"there is no sheet {quoted(wanted)}: the workbook has {listed(names, 20)}")


def _has_numbers(cells: Sheet) -> bool:
    return any(is_number(cell) for row in cells.rows for cell in row.filled)


def _date_text(value: Any) -> str:
    """Write a date or time as a name, such as that of a time slot, without trailing zeros."""
    return re.sub(r"(?<=\d:\d\d):00$", "", str(value).removesuffix(" 00:00:00"))


def _number_text(value: float, is_computed: bool, number_format: str) -> str:
    """Write a stored number as the exact number that it most likely stands for."""
    if isinstance(value, int):
        return str(value)
    if not (is_computed or _FRACTION_FORMAT.search(number_format or "")):
        return repr(value).removesuffix(".0")
    rounded = f"{value:.{_DIGITS_KEPT}g}"
    if 0 < value < _LARGEST_FRACTION:
        simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if f"{float(simple):.{_DIGITS_KEPT}g}" == rounded:
            return str(simple)
    return rounded
