"""How a fit's data was written, so that later tables can be read in the same way."""

from pydantic import BaseModel, ConfigDict

from harness.reading.tables.request import Layout


class Conventions(BaseModel):
    model_config = ConfigDict(frozen=True)

    headings: dict[str, str] = {}
    """Of the names whose columns the model file maps."""
    layout: Layout = Layout()
    """The decimal mark, the date format and the missing values, if they were stated."""
    units: dict[str, str] | None = None
    """Of the names whose unit the data or `time_unit` states. None if they were not recorded."""
    time_unit: str | None = None
    origins: dict[str, dict[str, tuple[str, float]]] = {}
    """By experiment and coordinate: `date` or `clock`, and the moment that counts as zero, in
    microseconds since 1970 or since midnight."""
