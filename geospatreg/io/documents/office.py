"""Tables as Word and Excel files."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from geospatreg.io.documents.table import Cell, Table, one_line

if TYPE_CHECKING:
    from docx.table import _Cell
    from openpyxl.worksheet.worksheet import Worksheet

_PAGE_POINTS, _ROWS_ON_A_PAGE = 468, 45
_CELL_MARGIN = 5


def _rule(cell: "_Cell", sides: Sequence[str]) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


def write_word(tables: Sequence[Table], file: Path) -> None:
    """Ordinary Word tables, whose numbers line up on a decimal tab."""
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
    from docx.shared import Pt

    document = docx.Document()
    about, section, normal = (
        document.core_properties,
        document.sections[0],
        document.styles["Normal"],
    )
    about.author, about.comments, about.title = "", "", one_line(tables[0].title)[:255]
    section.left_margin = section.right_margin = Pt(72)
    normal.font.name, normal.font.size = (
        "Times New Roman",
        Pt(10 if len(tables[0].columns) <= 5 else 8),
    )
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(0), 1
    for table in tables:
        caption = document.add_paragraph()
        caption.add_run(one_line(table.title)).bold = True
        layout = caption.paragraph_format
        layout.keep_with_next, layout.space_before, layout.space_after = True, Pt(14), Pt(4)
        each = min(68, (_PAGE_POINTS - 105) / len(table.columns))
        widths = [min(_PAGE_POINTS - each * len(table.columns), 170), *[each] * len(table.columns)]
        grid = document.add_table(0, len(widths))
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Pt(width)
        header = grid.add_row()
        header._tr.get_or_add_trPr().append(docx.oxml.OxmlElement("w:tblHeader"))
        for place, name in zip(header.cells, ["", *table.columns], strict=True):
            place.paragraphs[0].add_run(one_line(name))
            place.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
            place.paragraphs[0].paragraph_format.keep_with_next = True
            _rule(place, ["top", "bottom"])
        for row in table.rows:
            label, *places = cells = grid.add_row().cells
            label.paragraphs[0].add_run(one_line(row.label)).italic = not row.cells
            # A table stays on one page if it can, and an estimate with its standard error.
            stays = len(table.rows) <= _ROWS_ON_A_PAGE or bool(row.label)
            label.paragraphs[0].paragraph_format.keep_with_next = stays
            for place, cell in zip(places, row.cells, strict=False):
                line = place.paragraphs[0]
                if not cell.is_interval:  # or the stars of a long number would be cut off
                    line.paragraph_format.left_indent = Pt(-_CELL_MARGIN)
                    line.paragraph_format.right_indent = Pt(-_CELL_MARGIN)
                line.paragraph_format.tab_stops.add_tab_stop(
                    Pt(each * 0.4 - _CELL_MARGIN), WD_TAB_ALIGNMENT.DECIMAL
                )
                run = line.add_run(cell.text.replace("-", "−"))
                if cell.is_interval:
                    line.paragraph_format.tab_stops.clear_all()
                    line.alignment, run.font.size = (
                        WD_ALIGN_PARAGRAPH.CENTER,
                        Pt(7 if each < 68 else 8),
                    )
                line.add_run(cell.stars).font.superscript = True
            sides = [
                side for side, has in (("top", row.ruled), ("bottom", row is table.rows[-1])) if has
            ]
            for place in cells if sides else ():
                _rule(place, sides)
        note = document.add_paragraph()
        note.add_run(one_line(table.note)).font.size = Pt(8)
        note.paragraph_format.space_before = Pt(4)
    document.save(str(file))


def _number_format(cell: Cell) -> str:
    """The stars and brackets are in the format, so that the cell still holds a number."""
    decimals = len(cell.digits.partition(".")[2])
    digits = (
        "0.00E+00" if "e" in cell.digits else "#,##0" + ("." + "0" * decimals if decimals else "")
    )
    if cell.bracketed:
        return f'"("{digits}")"_*_*'
    return digits + (f'"{cell.stars}"' if cell.stars else "") + "_*" * (3 - len(cell.stars))


def _put_text(sheet: "Worksheet", row: int, column: int, text: str) -> None:
    if text:
        cell = sheet.cell(row, column, one_line(text))
        # Otherwise a name that begins with = would be a formula, now or once it is edited.
        cell.data_type, cell.quotePrefix = "s", True


def write_excel(tables: Sequence[Table], file: Path) -> None:
    """A sheet for each table, with numbers at full precision."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book, line = Workbook(), Side("thin")
    book.remove(book.worksheets[0])
    for table, name in zip(tables, ("Estimates", "Impacts"), strict=False):
        sheet, width, end = book.create_sheet(name), len(table.columns) + 1, len(table.rows) + 3
        _put_text(sheet, 1, 1, table.title)
        sheet.cell(1, 1).font = Font(name="Calibri", size=11, bold=True)
        for column, heading in enumerate(table.columns, 2):
            _put_text(sheet, 2, column, heading)
            sheet.cell(2, column).alignment = Alignment(horizontal="right", indent=2)
            sheet.column_dimensions[get_column_letter(column)].width = 18
        for at, row in enumerate(table.rows, 3):
            _put_text(sheet, at, 1, row.label)
            sheet.cell(at, 1).font = Font(name="Calibri", size=11, italic=not row.cells)
            for column, cell in enumerate(row.cells, 2):
                if cell.is_interval:
                    _put_text(sheet, at, column, cell.digits)
                    sheet.cell(at, column).alignment = Alignment(horizontal="right")
                elif cell.digits:
                    sheet.cell(at, column, cell.value).number_format = _number_format(cell)
        for at in [2, 3, end, *(at for at, row in enumerate(table.rows, 3) if row.ruled)]:
            for column in range(1, width + 1):
                sheet.cell(at, column).border = Border(top=line)
        _put_text(sheet, end, 1, table.note)
        sheet.merge_cells(start_row=end, end_row=end, start_column=1, end_column=width)
        sheet.cell(end, 1).alignment = Alignment(wrap_text=True, vertical="top")
        sheet.row_dimensions[end].height = 16 * (2 + len(table.note) // (15 * width + 10))
        sheet.column_dimensions["A"].width = min(max(len(r.label) for r in table.rows) + 3, 50)
        sheet.freeze_panes = "B3"
        sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    book.save(file)
