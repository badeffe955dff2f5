"""Simulators' output files in the layouts that no library writes. Each has the time and two channels."""

import struct
from pathlib import Path

import numpy as np

NAMES = ["Time", "RootMyb1", "Surge"]


def write_outb(name, series, kind, units=("(s)", "(kN-m)", "(m)")):
    """As WrBinFAST, in OpenFAST's NWTC library, lays it out. A packed value is within 0.0005 of the true one."""
    times, values = series[:, 0], series[:, 1:]
    width = 12 if kind == 4 else 10
    parts = [
        struct.pack("<h", kind),
        struct.pack("<h", width) * (kind == 4),
        struct.pack("<ii", 2, len(times)),
    ]
    parts.append(struct.pack("<dd", *((1000, -7) if kind == 1 else (times[0], times[1] - times[0]))))
    if kind != 3:
        parts.append(struct.pack("<4f", 1000, 2000, 5, -9))
        values = np.rint(values * [1000, 2000] + [5, -9]).astype("<i2")
    parts += [struct.pack("<i", 4), b"test", "".join(one.ljust(width) for one in [*NAMES, *units]).encode()]
    if kind == 1:
        parts.append(np.rint(1000 * times - 7).astype("<i4").tobytes())
    Path(name).write_bytes(b"".join([*parts, values.tobytes()]))


def write_hawc2(name, series, binary=False):
    """weio writes text. For binary results its .sel is given scale factors, as HAWC2's manual lays them out."""
    from weio.hawc2_dat_file import HAWC2DatFile

    results = HAWC2DatFile()
    results.data = series
    results.info = {
        "attribute_names": NAMES,
        "attribute_units": ["s", "kNm", "m"],
        "attribute_descr": ["", "root", "top"],
    }
    results.write(str(name))
    if binary:
        file = Path(name)
        listing = file.read_text().replace("ASCII", "BINARY").rstrip("\n_")
        file.write_text(listing + "\n___\nScale factors:\n" + "1.00000E-03\n" * 3)
        np.rint(1000 * series.T).astype("<i2").tofile(file.with_suffix(".dat"))
