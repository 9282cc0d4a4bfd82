"""The results that LNLS and CERN give with their measurements, read without any of this package."""

import csv
import re

import numpy as np

ORDERS = np.arange(1, 16)
STEP = 2 * np.pi / 1024
"""CERN's cumulative sum labels each flux one step early, so its angle is ours plus this."""


def lnls_table(path):
    """The lab's N_n + i S_n at the reference radius, and that radius."""
    label = re.search(r"@([\d.]+)mm.*\n", text := path.read_text("latin-1"))
    rows = np.array([line.split()[:5] for line in text[label.end() :].strip().splitlines()[:15]], float)
    radius = float(label[1]) / 1000
    return (rows[:, 1] + 1j * rows[:, 3]) * radius ** (ORDERS - 1), radius


def columns_of(path, separator):
    rows = list(csv.DictReader(path.read_text().splitlines(), delimiter=separator))
    numeric = [name for name, cell in rows[0].items() if re.fullmatch(r"[-+.\de]+", cell or "")]
    return {name: np.array([row[name] for row in rows], float) for name in numeric}


def cern_units(columns, suffix=""):
    """(orders, turns). The columns of orders 1 and 2 are labelled T, and hold units."""
    names = [(f"B{n}(T)", f"A{n}(T)") if n < 3 else (f"b{n}(Units)", f"a{n}(Units)") for n in ORDERS]
    return np.array([columns[b + suffix] + 1j * columns[a + suffix] for b, a in names])
