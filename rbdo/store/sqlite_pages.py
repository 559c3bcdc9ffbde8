"""Read the whole rows of an SQLite file that is damaged, by https://sqlite.org/fileformat2.html.

SQLite itself refuses such a file or, worse, reads the bytes that are missing as zeros.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

MAGIC = b"SQLite format 3\0"
HEADER = 100
_LOG_HEADER, _FRAME_HEADER = 32, 24
_INTERIOR, _LEAF = 5, 13
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8)


def page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18])
    return 1 << 16 if size == 1 else size


def page_count(header: bytes) -> int:
    return int.from_bytes(header[28:32])


class Pages:
    """A file's `content`, with the pages that its write-ahead `log` has committed since."""

    def __init__(self, content: bytes, log: bytes) -> None:
        self._content, self._logged = content, _logged_pages(log)
        self.header = self._logged.get(1, content)[:HEADER]
        self._size = page_size(self.header)

    @property
    def is_cut_short(self) -> bool:
        beyond = range(len(self._content) // self._size + 1, page_count(self.header) + 1)
        return any(number not in self._logged for number in beyond)

    def _page(self, number: int) -> bytes:
        start = (number - 1) * self._size
        return self._logged.get(number) or self._content[start : start + self._size]

    def rows(self, root: int) -> Iterator[tuple[int, list[Any]]]:
        """The id and the values of each row that is whole, in the table that starts at a page."""
        waiting, seen = [root], {0}
        while waiting:
            if (number := waiting.pop()) in seen:
                continue
            seen.add(number)
            page, at = self._page(number), HEADER * (number == 1)
            if len(page) < at + 12 or page[at] not in (_INTERIOR, _LEAF):
                continue
            first = at + (8 if page[at] == _LEAF else 12)
            places = range(first, first + 2 * int.from_bytes(page[at + 3 : at + 5]), 2)
            cells = [int.from_bytes(page[k : k + 2]) for k in places]
            if page[at] == _INTERIOR:
                waiting += [
                    int.from_bytes(page[k : k + 4]) for k in (at + 8, *cells) if k + 4 <= len(page)
                ]
                continue
            for cell in (cell for cell in cells if cell >= places.stop):
                with suppress(IndexError, ValueError):
                    yield self._row(page, cell)

    def _row(self, page: bytes, at: int) -> tuple[int, list[Any]]:
        length, at = _varint(page, at)
        row, at = _varint(page, at)
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23
        local = length if length <= most else least + (length - least) % (self._size - 4)
        local = local if local <= most else least
        parts, left = [_exactly(page, at, local)], length - local
        following, seen = _exactly(page, at + local, 4 * bool(left)), set[bytes]()
        while left:  # a long row goes on in a chain of pages
            if following in seen or not any(following):
                raise ValueError("the chain is broken")
            seen.add(following)
            page = self._page(int.from_bytes(following))
            parts.append(_exactly(page, 4, min(left, self._size - 4)))
            following, left = page[:4], left - len(parts[-1])
        return row, _values(b"".join(parts))


def _values(record: bytes) -> list[Any]:
    """The columns of a row. The store has no column of floats."""
    end, at = _varint(record, 0)
    values, start = list[Any](), end
    while at < end:
        kind, at = _varint(record, at)
        size = (kind - 12) // 2 if kind >= 12 else 0 if kind in (8, 9) else _INTEGER_SIZES[kind]
        data, start = _exactly(record, start, size), start + size
        if kind >= 12:
            values.append(data.decode() if kind % 2 else data)
        else:
            values.append({0: None, 8: 0, 9: 1}.get(kind, int.from_bytes(data, signed=True)))
    if start != len(record):
        raise ValueError("the columns do not fill the row")
    return values


def _exactly(data: bytes, start: int, size: int) -> bytes:
    if len(part := data[start : start + size]) < size:
        raise ValueError("it is cut short")
    return part


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, and where it ends."""
    value = 0
    for k in range(at, at + 8):
        value = value << 7 | data[k] & 0x7F
        if data[k] < 0x80:
            return value, k + 1
    raise ValueError("no store has so large a number")


def _logged_pages(log: bytes) -> dict[int, bytes]:
    """The latest page of each number, up to the last commit whose checksums hold."""
    if len(log) < _LOG_HEADER:
        return {}
    order, size = ">II" if log[3] & 1 else "<II", int.from_bytes(log[8:12])
    sums = struct.unpack(">II", log[24:32])
    committed, pending = dict[int, bytes](), dict[int, bytes]()
    step = _FRAME_HEADER + size
    for at in range(_LOG_HEADER, len(log) - step + 1, step) if size and not size % 512 else ():
        head, page = log[at : at + _FRAME_HEADER], log[at + _FRAME_HEADER : at + step]
        first, second = sums
        for one, other in struct.iter_unpack(order, head[:8] + page):
            first = (first + one + second) & 0xFFFFFFFF
            second = (second + other + first) & 0xFFFFFFFF
        if head[8:16] != log[16:24] or (sums := (first, second)) != struct.unpack(">II", head[16:]):
            break
        pending[int.from_bytes(head[:4])] = page
        if any(head[4:8]):
            committed |= pending
            pending = {}
    return committed
