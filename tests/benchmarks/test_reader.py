"""Reading ten times the rows, and refusing one row too many, each in a process of its own."""

import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from harness.reading.tables.limits import MAX_ROWS

READ = """
import sys, time, harness
model = {"coordinates": ["t"], "fields": ["h"], "equations": ["h_t = -h"]}
start = time.perf_counter()
try:
    rows = len(harness.preview(model, sys.argv[1]).experiments[""].observations["h"].values)
except harness.InputError as error:
    rows = -("more than 1,000,000 rows" in str(error))
with open("/proc/self/status") as status:
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
print(rows, time.perf_counter() - start, peak)
"""


def write(path, count):
    frame = pd.DataFrame({"t": np.arange(count) / 64, "h": np.linspace(50, 1, count).round(6)})
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [list(frame), *frame.to_numpy().tolist()]:
            sheet.append(row)
        book.save(path)
    return path


def read(path):
    printed = subprocess.check_output([sys.executable, "-c", READ, path], text=True)
    return tuple(map(float, printed.split()))


@pytest.mark.skipif(sys.platform != "linux", reason="the peak memory is read from /proc")
@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_reader(kind, tmp_path, benchmark, figure):
    counts = (MAX_ROWS // 10, MAX_ROWS, MAX_ROWS + 1)
    small, large, over = (write(tmp_path / f"{count}.{kind}", count) for count in counts)
    few, many, refused = read(small), benchmark.pedantic(read, [large]), read(over)
    assert (few[0], many[0], refused[0]) == (*counts[:2], -1)
    figure(f"read-{kind}-seconds", many[1])
    figure(f"read-{kind}-peak-mb", many[2])
    figure(f"read-{kind}-growth-time", many[1] / few[1])
    figure(f"read-{kind}-growth-memory", many[2] / few[2])
    figure(f"read-{kind}-refusal-seconds", refused[1])
