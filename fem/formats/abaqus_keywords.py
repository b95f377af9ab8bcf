"""Splits an Abaqus input file into keywords. Abaqus ignores case and blanks, and accepts any unique abbreviation."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from fem.errors import MeshError
from fem.formats.contents import Contents
from fem.formats.limits import KEYWORD, Allowance
from fem.formats.scanning import load

_KEYWORD = re.compile(rb"\n[ \t]*\*((?:[^\n]*,[ \t\r]*\n(?=[^*\n]*=))*[^\n]*)")  # a comma may continue its line
_INCLUDE = re.compile(rb"(?i)\n[ \t]*\*[ \t]*inc(?:l(?:u(?:de?)?)?)?[ \t]*,([ \t\r]*\n?[^\n]*)")
_FIELD = re.compile(rb'(?:"[^"]*"|[^,"\n]++)++')
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_PARAMETERS: dict[str, tuple[str, ...]] = {
    "node": ("input", "nset", "system"),
    "element": ("type", "elset", "input", "file", "offset"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted"),
    "nset": ("nset", "elset", "generate", "instance", "internal", "unsorted"),
    "surface": ("name", "type", "combine", "crop", "internal", "trim", "nooffset", "nothick"),
    "part": ("name",),
    "instance": ("name", "part", "instance", "library"),
    "include": ("input",),
} | dict.fromkeys(("endpart", "endinstance", "assembly", "endassembly", *GENERATORS), ())


def in_full(word: str, known: Iterable[str]) -> str:
    """The one of `known` that `word` abbreviates; or else the word, in lower case and without blanks."""
    word = "".join(word.lower().split())
    matches = [name for name in known if name.startswith(word)]
    return matches[0] if word and len(matches) == 1 else word


def fields(line: bytes) -> list[bytes]:
    """The fields that are not empty."""
    return [text.strip() for text in _FIELD.findall(line) if text.strip()]


def spaced(body: bytes) -> bytes:
    """Data lines with spaces for commas. An empty field before the last number means zero."""

    def zeros(run: re.Match[bytes]) -> bytes:
        return b" 0 " * (run[0].count(b",") - 1) if run.string[run.end() : run.end() + 1].strip() else b" "

    # In pieces that end after a run of commas, since a substitution takes some 200 bytes for each of its matches.
    pieces = re.findall(rb"(?s).{1,1000000}[ \t,]*+.?", body)
    return b"".join(re.sub(rb",[ \t]*+,[ \t,]*", zeros, piece) for piece in pieces).replace(b",", b" ")


class Deck:
    """An input file with the files that it includes. `allowance` bounds what may be made by repeating their data."""

    def __init__(self, contents: Contents, data: bytes, path: Path) -> None:
        self.contents, self.data, self.path = contents, data, path
        self.allowance = Allowance.of(path)
        self._included: dict[Path, bytes] = {}

    def __iter__(self) -> Iterator[tuple[str, dict[str, str], bytes]]:
        """Each keyword with its parameters and its data lines."""
        _, *parts = _KEYWORD.split(self._expanded(self.data, 0))
        for line, body in zip(parts[::2], parts[1::2], strict=True):
            word, *rest = fields(line) or [b""]
            keyword = in_full(word.decode("latin-1"), _PARAMETERS if len(word) > 2 else ())
            options = self._options(keyword, rest)
            if keyword in ("node", "element") and "input" in options:
                body = self._include(options["input"], 1)
            yield keyword, options, body

    def _options(self, keyword: str, texts: list[bytes]) -> dict[str, str]:
        known, pairs = _PARAMETERS.get(keyword, ()), (text.partition(b"=") for text in texts)
        return {
            in_full(key.decode("latin-1"), known): self.contents.decode(value.strip().strip(b'"'))
            for key, _, value in pairs
        }

    def _expanded(self, text: bytes, depth: int) -> bytes:
        if depth > 5:  # the limit of Abaqus
            raise MeshError("Its files include one another more than five deep. Remove the circular *INCLUDE.")
        text = re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", b"\n" + text)
        self.allowance.spend(KEYWORD * text.count(b"*"), "keywords", "unzip it, or export it with fewer sets")
        return _INCLUDE.sub(lambda m: self._include(self._options("include", fields(m[1]))["input"], depth + 1), text)

    def _include(self, name: str, depth: int) -> bytes:
        file = self.path.parent / name.replace("\\", "/")
        if not file.is_file():
            raise MeshError(f"The file {file} that it includes is missing. Keep the files together.")
        file = file.resolve()
        if not (again := file in self._included):
            self.allowance.grant(file.stat().st_size)
            self._included[file] = self._expanded(load(file), depth)
        text = self._included[file]
        cost = len(text) + (KEYWORD * text.count(b"*") if again else 0)
        self.allowance.spend(cost, "included files", "export it as a single file")
        return text
