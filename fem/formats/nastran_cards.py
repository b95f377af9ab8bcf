"""Splits Nastran's bulk data into cards and fields, which may be small, large or free, and go on over several lines."""

import re

import numpy as np

from fem.errors import MeshError
from fem.formats.scanning import damaged, numbers, quoted

_NAME, _DATA = 8, 64  # columns: those of a line's first field, and of the data between that and its last
_LONGEST = 40  # characters of a number in a free field
_BLANK = ord(" ")
# A line goes on with the card above it if its first field is blank, or begins with + or *.
_FURTHER_LINE = rb"\n(?: {8}| *[+*,])[^\n]*"


class Cards:
    """Those in a `text` whose names match a `pattern`. The text is in upper case, without comments or blank lines.

    Attributes
    ----------
    names : ndarray of bytes, shape (cards,)
        Without the star of large fields.
    """

    def __init__(self, text: bytes, pattern: bytes) -> None:
        _require_lines_in_order(text)
        if stray := re.search(rb"\n {0,7}([^A-Z+*, \n][^\n]*)", text):
            raise damaged(f"the line {quoted(stray[1])} neither begins a card nor continues one")
        card = rb"\n {0,7}(?:%s)[^\n]*(?:%s){0,8}" % (pattern, _FURTHER_LINE)
        self._text = np.frombuffer(b"".join(re.findall(card, text)) + b"\n", np.uint8)
        breaks, self._commas = np.flatnonzero(self._text == ord("\n")), np.flatnonzero(self._text == ord(","))
        self._starts, self._ends = breaks[:-1] + 1, breaks[1:]
        self._first_comma, last = np.searchsorted(self._commas, [self._starts, self._ends])
        self._commas, self._free = np.append(self._commas, len(self._text)), last > self._first_comma
        stops = np.minimum(np.minimum(self._starts + _NAME, self._ends), self._commas[self._first_comma])
        heads = np.char.strip(self._characters(self._starts, stops, _NAME).view(f"S{_NAME}").ravel())
        begins, large = np.char.isalpha(heads.astype("S1")), np.char.find(heads, b"*") >= 0
        self._counts = np.where(large, 4, 8)
        # The last line of a card in free fields may hold more than a line's share.
        counts = np.where(np.append(begins[1:], True), np.maximum(self._counts, last - self._first_comma), self._counts)
        self._before = np.append(0, np.cumsum(counts))
        self._bounds = self._before[np.flatnonzero(np.append(begins, True))]
        self.names = np.char.rstrip(heads[begins], b"* ")

    def _characters(self, starts: np.ndarray, stops: np.ndarray, width: int) -> np.ndarray:
        """Padded with blanks, shape (fields, width)."""
        found = np.empty((len(starts), width), np.uint8)
        for column in range(width):
            found[:, column] = np.where(starts + column < stops, self._text.take(starts + column, mode="clip"), _BLANK)
        return found

    def _span(self, cards: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray]:
        fields = np.minimum(self._bounds[cards] + place, self._bounds[cards + 1] - 1)
        lines = np.searchsorted(self._before, fields, "right") - 1
        within, width, free = fields - self._before[lines], _DATA // self._counts[lines], self._free[lines]
        comma = self._first_comma[lines] + within
        starts = np.where(free, self._commas.take(comma, mode="clip") + 1, self._starts[lines] + _NAME + within * width)
        stops = np.minimum(np.where(free, self._commas.take(comma + 1, mode="clip"), starts + width), self._ends[lines])
        return starts, np.where(self._bounds[cards] + place > fields, starts, stops)

    def field(self, cards: np.ndarray, place: int) -> np.ndarray:
        """The numbers at one `place` of some `cards`, counted from 0 after the name; NaN for a blank."""
        starts, stops = self._span(cards, place)
        if (width := int((stops - starts).max(initial=0))) > _LONGEST:
            raise damaged(f"a field has {width} characters")
        characters = self._characters(starts, stops, width + 1)
        given, values = (characters > _BLANK).any(axis=1), np.full(len(cards), np.nan)
        if len(found := numbers(characters[given].tobytes())) != given.sum():
            raise damaged("a field holds two numbers, so the columns of a card are out of line")
        if not np.isfinite(found).all():
            raise damaged("a field holds a number that is not finite")
        values[given] = found
        return values


def _require_lines_in_order(text: bytes) -> None:
    """Old versions let a label in a line's last field name its continuation, wherever that stands."""
    labels = set(re.findall(rb"\n[+*]([^\s,]{1,7})", text))
    last_field = rb"\n(?:[^\n,]{72}[+* ]|(?:[^\n,]*,){9}[+*])([^\s,]+) *(?=\n(?![+*]))"
    if labels and (apart := labels.intersection(re.findall(last_field, text + b"\n"))):
        raise MeshError(
            f"The continuation {quoted(min(apart))} does not follow its card. Export the model again with each card's "
            "lines together."
        )
