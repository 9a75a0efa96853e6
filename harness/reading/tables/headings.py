"""Which column of a header is which."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from harness.reading.tables.cells import folded, is_number, is_value
from harness.reading.tables.request import Request, Wanted
from problems.errors import InputError
from problems.model.names import time_among

_UNIT = (
    r"[kcmµμunpMG]?(?:m|s|g|l|L|V|A|N|J|W|K|M|Hz|Pa|mol|bar|rad|Ω)|min|h|hr|d|days?|hours?|years?"
    r"|secs?|seconds?|minutes?|°\w?|deg\w*|%|ppm|ft|lb|rpm|psi"
)
_UNITS = re.compile(rf"1?/?(?:{_UNIT})(?:[ ·*/^]?(?:{_UNIT}|[-⁻]?[\d¹²³]))*")
_BRACKETED = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\})")
_APPENDED = re.compile(r"(.+?)(?:\s*/\s*|,\s+|\s+in\s+)(.{1,20})")
_AT = re.compile(r"(.*?)[\s@_,(]*([^\W\d_]+)\s*=\s*(\S+?(?: [^\W\d]+)?)\)?(?:,\s.*)?")
_FEWEST_WIDE = 3
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Placement:
    headings: Sequence[str]
    places: dict[str, int]
    """The index of each wanted column that is there."""
    across: str = ""
    """The coordinate whose values are in the headings of a wide table."""
    wide: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each value of that coordinate, the index of each measurement's column."""
    problem: str = ""
    """The error to raise if this line is chosen as the header; empty if there is none."""

    @property
    def indices(self) -> list[int]:
        spread = (index for own in self.wide.values() for index in own.values())
        return sorted({*self.places.values(), *spread})

    @property
    def copies(self) -> int:
        """The number of rows of the long table that each row of the source gives."""
        return max(1, len(self.wide))

    def numeric(self, request: Request) -> list[int]:
        labels = {each.name for each in request.wanted if each.role == "label"}
        kept = {index for name, index in self.places.items() if name not in labels}
        return [i for i in self.indices if i in kept or i not in self.places.values()]


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `v (m/s)`, `v [m/s]` or `v / m s⁻¹` into its name and its unit."""
    text = " ".join(heading[:_LONGEST_HEADING].split()).partition(" @ ")[0]
    if found := _BRACKETED.fullmatch(text):
        return found[1], found[2] or found[3] or found[4] or ""
    if (found := _APPENDED.fullmatch(text)) and is_unit(found[2]):
        return found[1], found[2]
    # The corner of a matrix, as in x\t.
    return text.partition("\\")[0] or text, ""


def is_unit(text: str) -> bool:
    return len(text) < 20 and bool(_UNITS.fullmatch(text.strip("[]()")))


def place(headings: Sequence[str], request: Request) -> Placement | None:
    """Find the wanted columns among some headings; None if a required one is absent."""
    if not request.wanted:
        is_header = any(headings) and not any(map(is_value, headings))
        return (
            Placement(headings, {str(i + 1): i for i in range(len(headings))})
            if is_header
            else None
        )
    places, problem = matched(headings, request.wanted)
    lacking = [each for each in request.wanted if each.required and each.name not in places]
    if len(absent := [each for each in lacking if each.role == "coordinate"]) == 1:
        return _wide(headings, request, absent[0])
    is_whole = not lacking and _has_measurement(request, places)
    return Placement(headings, places, problem=problem) if is_whole else None


def _has_measurement(request: Request, found: Iterable[str]) -> bool:
    names = {each.name for each in request.wanted if each.role == "measurement"}
    return not names or not names.isdisjoint(found)


def matched(headings: Sequence[str], wanted: Sequence[Wanted]) -> tuple[dict[str, int], str]:
    """Exact headings come first, so that a time t and a temperature T are told apart."""
    stems = [split_unit(each)[0] for each in headings]
    forms = list(zip(headings, stems, map(folded, headings), map(folded, stems), strict=True))
    has_time = any(time_among([each]) and len(each) > 1 for each in stems)
    exact = {text for each in wanted for text in each.headings}
    places: dict[str, int] = {}
    problem = ""
    for each in wanted:
        for text in each.headings:
            if isinstance(text, int):
                found = [text - 1] if text <= len(headings) else []
            else:
                free = [
                    (i, own) for i, own in enumerate(forms) if not {*own[:2]} & (exact - {text})
                ]
                # Beside a column Time, a column T is no time.
                plain = folded(text) if text != "t" or not has_time else None
                found = (
                    [i for i, own in enumerate(forms) if own[0] == text]
                    or [i for i, own in free if own[1] == text or own[2] == plain]
                    or [i for i, own in free if own[3] == plain]
                )
            if len(found) > 1:
                listed = ", ".join(repr(headings[index]) for index in found[:4])
                problem = (
                    f"has {len(found)} columns named {text!r} ({listed}). Rename all but one, or "
                    "choose one by its heading or its position under [data] columns."
                )
            if found:
                places[each.name] = found[0]
                break
    return places, problem


def _wide(headings: Sequence[str], request: Request, across: Wanted) -> Placement | None:
    """Place a table with a column for each value of a coordinate: `u @ t=0.1`, `t=0.1` or `0.1`."""
    measured = [each for each in request.wanted if each.role == "measurement"]
    names = {folded(text) for text in (across.name, *across.headings) if isinstance(text, str)}
    wide: dict[str, dict[str, int]] = {}
    problem, is_bare, rest = "", False, list(headings)
    for index, heading in enumerate(headings):
        found = _AT.fullmatch(heading[:_LONGEST_HEADING]) if "=" in heading else None
        if found and (folded(found[2]) in names or all(map(time_among, ([found[2]], [*names])))):
            stem, value = found[1], found[3]
        elif is_value(heading):
            stem, value, is_bare = "", heading, True
        else:
            continue
        rest[index] = ""
        owners = list(matched([stem], measured)[0]) if stem else [each.name for each in measured]
        if len(owners) > 1:
            problem = (
                f"has a column for each {across.name}, and does not say which of "
                f"{', '.join(owners)} they hold. Head them as in '{owners[0]} @ {across.name}=0.5'."
            )
        elif owners and wide.setdefault(value, {}).setdefault(owners[0], index) != index:
            problem = f"has two columns for {owners[0]} at {across.name} = {value}; remove one."
    spread = {name for own in wide.values() for name in own}
    others = [each for each in request.wanted if each is not across and each.name not in spread]
    places, trouble = matched(rest, others)
    if any(each.required and each.name not in places for each in others):
        return None
    # Without a named column beside them, bare numbers are more likely a row than a header.
    is_anchored = places and not all(is_number(headings[index]) for index in places.values())
    if (len(wide) >= (_FEWEST_WIDE if is_bare else 2) or problem) and (is_anchored or not is_bare):
        return Placement(headings, places, across.name, wide, problem or trouble)
    return None


def no_header(source: str, readings: Iterable[Sequence[str]], request: Request) -> InputError:
    """The error for a table that lacks the wanted header. `readings` are its first lines, split in
    each possible way."""
    readings = [each for each in readings if any(each)]
    if not readings:
        return InputError(f"{source} needs a header line and rows under it. It is empty.")
    if not request.wanted:
        return InputError(f"{source} has no rows of numbers that can be found; check the file.")

    def likeness(cells: Sequence[str]) -> tuple[int, bool, int]:
        is_text = not any(map(is_value, cells))
        near = sum(bool(_near(text, cells)) for text in request.texts)
        return len(matched(cells, request.wanted)[0]), is_text, near + (len(cells) > 1)

    cells = max(readings, key=likeness)
    places = matched(cells, request.wanted)[0]
    required = [each for each in request.wanted if each.required]
    measured = [each for each in request.wanted if each.role == "measurement"]
    needed = ", ".join(str(each.headings[0]) for each in required)
    if measured and not any(each.required for each in measured):
        needed += f" and one of {', '.join(str(each.headings[0]) for each in measured)}"
    text = (
        f"{source} needs a header line with the columns {needed}. It has "
        f"{', '.join(cells)[:120]!r}."
    )
    free = [cell for index, cell in enumerate(cells) if index not in places.values()]
    lacking = [each for each in dict.fromkeys([*required, *measured]) if each.name not in places]
    for each in lacking:
        if near := _near(str(each.headings[0]), free):
            text += f" Is {each.headings[0]!r} the column {near!r}?"
    # A key with a colon is of a column that another entry of the model file names.
    if not (names := [e.name for e in lacking if e.role != "label" and ":" not in e.name]):
        return InputError(text)
    if all(map(is_value, filter(None, cells))):
        example = ", ".join(f"{name} = {index}" for index, name in enumerate(names, 1))
        return InputError(f"{text} If it has no header, give positions: columns = {{ {example} }}.")
    return InputError(f'{text} Map a heading under [data], as in columns = {{ {names[0]} = "…" }}.')


def _near(text: str, cells: Sequence[str]) -> str | None:
    stems = {folded(split_unit(cell)[0]): cell for cell in cells[:200]}
    close = get_close_matches(folded(text), stems, 1)
    close += [stem for stem in stems if time_among([stem]) and time_among([text])]
    close += [stem for stem in stems if stem.startswith(folded(text))]
    return stems[close[0]] if close else None
