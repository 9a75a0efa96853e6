"""How a fit's data was written, so that later tables can be read in the same way."""

from pydantic import BaseModel, ConfigDict

from harness.reading.tables.request import Layout


class Conventions(BaseModel):
    model_config = ConfigDict(frozen=True)

    headings: dict[str, str] = {}
    """The heading of each name that the model file maps to a column."""
    layout: Layout = Layout()
    """The decimal mark, the date format and the missing values, if they were stated."""
    units: dict[str, str] | None = None
    """The unit of each name for which the data or `time_unit` states one; None if not recorded."""
    time_unit: str | None = None
    origins: dict[str, dict[str, tuple[str, float]]] = {}
    """By experiment and coordinate: `date` or `clock`, and the moment that counts as zero, in
    microseconds since 1970 or since midnight."""
