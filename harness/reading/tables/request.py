"""What a caller wants from a table, and the settings that say how the table is written."""

import codecs
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, field_validator

Heading = str | int
"""A column's heading, or its position, counted from 1."""


class Layout(BaseModel):
    """How a table is written. Whatever is left out is found from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    sheet: str | None = None
    """The sheet of a workbook. It is needed only if several sheets have the columns."""
    encoding: str | None = None
    """The encoding of a text file that is not Unicode, such as `"cp1251"` or `"shift_jis"`."""
    separator: str | None = Field(default=None, pattern=r'^[^"\r\n]$')
    """The character between the cells of a text file. A space stands for any run of blanks."""
    quote: Literal['"', "'", ""] | None = None
    """The character that encloses a cell, or `""` if quotes are ordinary text. If it is stated, a
    cell of several lines is accepted even where those lines look like rows."""
    comment: str | None = Field(default=None, max_length=3)
    """What a comment line starts with, or `""` if the file has no comments."""
    header: int | None = Field(default=None, ge=1, le=1000)
    """The number of the line or row that has the headings."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for numbers such as `1.250` that could be read in two ways. The other mark
    then groups thousands."""
    date_format: str | None = None
    """How dates or clock times are written, in the codes of Python's `strptime`, as in
    `"%d/%m/%Y %H:%M"` or `"%M:%S"`."""
    missing: tuple[float | str, ...] | None = None
    """More cells that mean "not measured", as in `[-999, "err"]`. With `[]`, every number is taken
    as it is. It is needed if a column has a usual code, such as −999, far from its other values."""
    axes: tuple[str, ...] = ()
    """The coordinates along the axes of an array in a `.mat` or `.npz` file, as in `["x", "t"]`.
    It is needed only if two axes have the same length."""

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        try:
            b"a ".decode(codecs.lookup(name or "utf-8").name, "replace")
        except (LookupError, ValueError):
            raise ValueError("give a text encoding, such as 'utf-8' or 'cp1252'") from None
        return name


class Wanted(NamedTuple):
    name: str
    """The key of the column in the table that is read."""
    headings: tuple[Heading, ...]
    """The headings that the column may have, with the preferred one first."""
    role: Literal["coordinate", "measurement", "number", "label"]
    required: bool = True


@dataclass(frozen=True)
class Request:
    """The columns to read, of which one must be a measurement if any is. An empty request gets
    every
    column, by its position."""

    wanted: tuple[Wanted, ...] = ()
    layout: Layout = field(default_factory=Layout)
    words: tuple[str, ...] = ()
    """Labels that are expected in the table. They help to tell a text file's code page."""
    may_be_empty: bool = False

    @property
    def texts(self) -> list[str]:
        return [text for each in self.wanted for text in each.headings if isinstance(text, str)]

    @property
    def is_positional(self) -> bool:
        """Whether the columns are given by position, so that the table needs no header."""
        placed = [each for each in self.wanted if isinstance(each.headings[0], int)]
        return bool(placed) and all(each in placed or not each.required for each in self.wanted)
