"""The parts of an .xlsx archive, unpacked within limits.

`openpyxl.load_workbook` is not used. It finds no worksheet in strict OOXML, stops at flaws in styles
and charts, unpacks without limit, and shows a formula or its value but never both.
"""

import io
import posixpath
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring
from zipfile import BadZipFile, ZipFile

from openpyxl.formula.translate import TranslatorError
from openpyxl.reader.strings import read_string_table
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.xml.constants import SHEET_MAIN_NS

from rbdo.errors import ProblemError
from rbdo.sheets.address import DAMAGED, SAVE_AS

MAX_UNPACKED = 500_000_000
SHRINK = "Copy the columns that are needed to a new workbook, or save them as CSV."
_MOST_BYTES, _MOST_TAGS = 50_000_000, 2_000_000  # in a part that is no worksheet
_CHUNK = 1 << 18
_STRICT = b"http://purl.oclc.org/ooxml/spreadsheetml/main"
# What only formats: empty cells and rows that no later one counts from, and fonts within a text.
_IDLE = (
    re.compile(rb'<c r="[^>]*+(?:(?<=/)>|></c>)(?=<c r=|</row>)'),
    re.compile(rb'<row r="[^>]*+(?:(?<=/)>|></row>)(?=<row r=|</sheetData>)'),
    re.compile(rb"<rPr>.{0,1000}?</rPr>"),
)
_ASIAN_DATES = {*range(27, 37), *range(50, 59)}  # built in, but not listed by openpyxl
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_FLAWS = (
    *(BadZipFile, zlib.error, EOFError, OSError, NotImplementedError),  # of the archive
    *(ParseError, TranslatorError, LookupError, ValueError, TypeError, OverflowError),  # of its XML
)


@dataclass(frozen=True)
class Tab:
    """One of a workbook's sheets. A chart sheet has no cells."""

    name: str
    part: str
    is_hidden: bool
    has_cells: bool


class Package:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._parts = {p.filename.replace("\\", "/").lower(): p for p in archive.infolist()}
        main = self._main_part()
        book, self._links = self._tree(main), self._links_of(main)
        if not book.tag.endswith("workbook"):
            raise ProblemError("It is an Office document, but no workbook. Name an .xlsx or a CSV.")
        self.tabs = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            kind, part = self._links[link] if link else ("", "")
            is_hidden = sheet.get("state", "visible") != "visible"
            self.tabs.append(Tab(sheet.attrib["name"], part, is_hidden, kind == "worksheet"))
        found = book.find("{*}calcPr")
        settings = {} if found is None else found.attrib
        self.awaits_calculation = settings.get("fullCalcOnLoad") in ("1", "true")
        is_manual = settings.get("calcMode") == "manual"
        self.may_be_stale = is_manual and settings.get("calcOnSave") in ("0", "false")

    def size(self, part: str) -> int:
        return self._parts[part].file_size

    def chunks(self, part: str) -> Generator[bytes, None, None]:
        """A part's XML as openpyxl knows it, without what only formats."""
        with self._archive.open(self._parts[part]) as file:
            while chunk := file.read(_CHUNK):
                if b"<!DOCTYPE" in chunk:  # no spreadsheet writes one, and it can expand
                    raise ProblemError(DAMAGED)
                for pattern in _IDLE:
                    chunk = pattern.sub(b"", chunk)
                yield chunk.replace(_STRICT, SHEET_MAIN_NS.encode())

    @cached_property
    def strings(self) -> list[str]:
        part = self._linked("sharedStrings")
        return read_string_table(io.BytesIO(self._whole(part))) if part else []

    @cached_property
    def formats(self) -> dict[int, str]:
        """The styles that show a number as a "date" or as a "percentage"."""
        if not (part := self._linked("styles")):
            return {}
        styles, found = self._tree(part), {}
        codes = BUILTIN_FORMATS | dict.fromkeys(_ASIAN_DATES, "yyyy")
        for own in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(own.get("numFmtId", -1))] = own.get("formatCode", "")
        for k, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            code = _LITERAL.sub("", codes.get(int(style.get("numFmtId", 0)), ""))
            # A unit that was not quoted, as in 0.0 mm, makes no date. Seconds may have decimals.
            if is_date_format(code) and not re.search(r"[0#]", re.sub(r"\[.*?\]|s\.0+", "", code)):
                found[k] = "date"
            elif "%" in code:
                found[k] = "percentage"
        return found

    def _main_part(self) -> str:
        if sum(part.file_size for part in self._parts.values()) > MAX_UNPACKED:
            raise ProblemError(f"A workbook may unpack to {MAX_UNPACKED:,} bytes. {SHRINK}")
        if any(part.flag_bits & 1 for part in self._parts.values()):
            raise ProblemError("It is an archive with a password. Unpack it, and name the sheet.")
        if {"mimetype", "content.xml"} & self._parts.keys():
            raise ProblemError(f"It is an OpenDocument file (.ods), which is not read. {SAVE_AS}")
        if "xl/workbook.bin" in self._parts:
            raise ProblemError(f"It is a binary workbook (.xlsb), which is not read. {SAVE_AS}")
        if "_rels/.rels" in self._parts:
            return dict(self._links_of("").values())["officeDocument"]
        if "xl/workbook.xml" in self._parts:
            return "xl/workbook.xml"
        raise ProblemError("It is an archive, but no workbook. Name an .xlsx or a CSV file.")

    def _links_of(self, part: str) -> dict[str, tuple[str, str]]:
        """By its id, the kind of each part that this one refers to, and its name."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"].replace("\\", "/")))
                .lstrip("/")
                .lower(),
            )
            for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels"))
        }

    def _linked(self, kind: str) -> str | None:
        part = dict(self._links.values()).get(kind, f"xl/{kind.lower()}.xml")
        return part if part in self._parts else None

    def _tree(self, part: str) -> Element:
        return fromstring(self._whole(part))

    def _whole(self, part: str) -> bytes:
        if self.size(part) <= _MOST_BYTES:
            data = b"".join(self.chunks(part))
            if data.count(b"<") <= _MOST_TAGS:
                return data
        raise ProblemError(f"The workbook has too many texts, styles or names. {SHRINK}")


@contextmanager
def opened(file: Path) -> Iterator[Package]:
    """A flaw shows only when its part is read, so read them all within this."""
    try:
        with ZipFile(file) as archive:
            yield Package(archive)
    except ProblemError:
        raise
    except _FLAWS as error:
        raise ProblemError(DAMAGED) from error
