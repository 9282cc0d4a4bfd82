"""Rotating-coil files of LNLS (Sirius): keys, the lab's table of harmonics, and a column for each turn."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float
from bench.errors import InputError
from bench.formats.signals.keys import LabKeys
from bench.formats.tables.layout import number
from bench.formats.tables.table import parse_table
from bench.limits import MAX_ORDERS, MAX_STEPS
from bench.notices import Notice
from bench.signals.fourier import flux_harmonics
from bench.signals.labels import Labels
from bench.signals.measurement import EVEN_DRIFT, SINGLE, LabSetup, Measurement, PerStep, Record
from bench.signals.powering import as_powered

CHANNEL = "absolute"
_LOW_ORDERS = 4
_CANCELLED = 1e-3
"""A bucked K_n below this share of the main coil's is the rounding of the radii in the header."""
_TITLE = re.compile(r"#+ *(?:excitation curve - rotating coil|curva de excita\S+ - bobina girante)", re.I)
_TABLE = re.compile(r"# (?:reading data|dados de leitura)")
_RAW = re.compile(r"# (?:raw data stored|dados brutos).*(?:\n[\s;,\"]*#.*)?")
_COMMENTS = re.compile(r"# (?:comments|observa)")
_RADIUS = re.compile(r"@ *([\d.,]+) *mm")
_KEY = re.compile(r"^[ \"]*([a-zA-Z_]+)(?:\([^)\n]*\))?[ \"]*[ \t;,](.*)", re.M)
_MOMENT = re.compile(r"(\d\d?)/(\d\d?)/(\d{4}) (\d\d?):(\d\d:\d\d)")
_TYPE_LETTER = re.compile(r"_([DQSK])_BO[AB]_")
_TYPES = {"D": (1, False), "Q": (2, False), "S": (3, False), "K": (2, True)}
_OTHER_SPELLINGS = {
    "arquivo": "file",
    "data": "date",
    "hora": "hour",
    "temperatura_ima": "temperature",
    "nr_pontos_integracao": "n_integration_points",
    "nr_integration_points": "n_integration_points",
    "sentido_de_rotacao": "rotation",
    "corrente_alim_principal_avg": "main_coil_current_avg",
    "corrente_alim_secundaria_avg": "trim_coil_current_avg",
    "nome_bobina_girante": "rotating_coil_name",
    "tipo_bobina_girante": "rotating_coil_type",
    "tipo_medicao": "measurement_type",
    "n_espiras_bobina_principal": "n_turns_main_coil",
    "raio_interno_bobina_princip": "main_coil_internal_radius",
    "raio_externo_bobina_princip": "main_coil_external_radius",
    "n_espiras_bobina_bucked": "n_turns_bucked_coil",
    "raio_interno_bobina_bucked": "bucked_coil_internal_radius",
    "raio_externo_bobina_bucked": "bucked_coil_external_radius",
}
_NUMBERS_KEPT = {"current": "main_coil_current_avg", "temperature": "temperature"} | {
    f"{winding}_current": f"{winding}_coil_current_avg" for winding in ("trim", "ch", "cv", "qs")
}
_FORWARD = {"clockwise": True, "horario": True, "counterclockwise": False, "anticlockwise": False, "antihorario": False}
_BUCKED = {"nbucked": False, "bucked": True}
_TANGENTIAL = dict.fromkeys(("radial", "radialcoil", "bobinaradial"), False) | dict.fromkeys(
    ("tangential", "tangentialcoil", "tangencial", "tangencialcoil", "bobinatangencial"), True
)
_LETTERS_ONLY = str.maketrans("\u00e1", "a", " -_")
# The cells of a row in the lab's table of harmonics.
_CELLS = 13
_NORMAL = 1
_SKEW = 3
_RELATIVE_NORMAL = 9
_RELATIVE_SKEW = 11
_AGREEMENT = 1e-4
"""The raw data and the lab's table should agree to this share of the largest harmonic."""


class _Coil(NamedTuple):
    turns: float
    inner: float
    """A radius in m, or the opening of a tangential coil in degrees."""
    outer: float


class _Setup(NamedTuple):
    lab: LabSetup
    listed: Complex[np.ndarray, "orders"] | None
    """The lab's own harmonics, if the file is of a form that is to be checked against them."""
    warnings: tuple[Notice, ...]


def is_lnls(head: str) -> bool:
    return bool(_TITLE.search(head[:1000])) or "pulse_start_collect" in head or "pulso_start_coleta" in head


def is_coil_definition(head: str) -> bool:
    return "radius1_normal" in head.lower()


@lru_cache(maxsize=512)
def _current_name(key: str) -> str:
    return _OTHER_SPELLINGS.get(key.lower(), key.lower())


class _Keys(LabKeys):
    """The `key<TAB>value` lines, under their current English names."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.values = {_current_name(key): value for key, value in _KEY.findall(text)}

    def get(self, key: str) -> str:
        return self.values.get(key, "").strip(' \t;,"')

    def has(self, key: str) -> bool:
        return key in self.values

    def choice(self, key: str, choices: dict[str, bool], expected: str) -> bool:
        word = self.get(key).lower().translate(_LETTERS_ONLY)
        if word not in choices:
            raise self.refuse(key, expected)
        return choices[word]

    def coil(self, name: str, tangential: bool) -> _Coil:
        least, most = (0, 360) if tangential else (-1, 1)
        inner = self.number(f"{name}_coil_internal_radius", least, most)
        outer = self.number(f"{name}_coil_external_radius", -1, 1)
        width = inner * outer if tangential else inner - outer
        if width == 0:
            raise self.refuse(f"{name}_coil_external_radius", "a coil with some width")
        return _Coil(self.number(f"n_turns_{name}_coil", 1, 1e6), inner, outer)


def parse_lnls(text: str, source: str) -> Measurement:
    """The measurement in the text of an LNLS file. Its harmonics are integrated along the magnet."""
    lower = text[:16384].replace("\u0130", "I").lower()
    table = _TABLE.search(lower)
    raw = table and _RAW.search(lower, table.end())
    if not table or not raw:
        missing = "Raw Data Stored" if table else "Reading Data"
        raise InputError(f"{source}: the LNLS section '{missing}' is missing; is the file cut short?")
    comments = _COMMENTS.search(lower, 0, table.start())
    keys = _Keys(text[: (comments or table).start()], source)
    forward = keys.choice("rotation", _FORWARD, "Clockwise or CounterClockwise")
    unit = 1.0 if keys.has("id") else 1e-12  # in V s; only the lab's later program writes an id
    stored = _matrix(text, raw.end(), keys) * unit
    # The lab stores +(flux_k+1 - flux_k).
    increments = np.ascontiguousarray(-stored.T)
    metadata = _metadata(keys)
    lab, listed, warnings = _setup(lower[table.end() : raw.start()], keys, len(stored), forward, Labels.of(metadata))
    if listed is not None:
        # One version of the lab's program turns counter-clockwise data round before it stores them.
        readings = [increments] if forward else [-increments[:, ::-1], increments]
        increments = min(readings, key=lambda reading: _misfit(lab, reading, listed).max())
        if (misfit := _misfit(lab, increments, listed)).max() > _AGREEMENT:
            disagreement = f"order {misfit.argmax() + 1} of the raw data disagrees with the file's own table"
            warnings += (Notice("lab-table-disagrees", disagreement),)
    record = Record({CHANNEL: increments}, np.arange(1, len(increments) + 1), treatment=EVEN_DRIFT)
    return Measurement(source, {SINGLE: record}, lab=lab, metadata=metadata, warnings=warnings)


def _matrix(text: str, start: int, keys: _Keys) -> Float[np.ndarray, "steps turns"]:
    """The raw data."""
    body = text[start:].strip()
    try:
        values = np.loadtxt(body.split("\n"), comments=None, ndmin=2) if body else np.empty((0, 0))
        clean = np.abs(values).max(initial=0) < 1e60
    except ValueError:
        clean = False
    if not clean:
        lines_above = "\n" * text.count("\n", 0, start)  # so that an error names the right line
        table = parse_table(lines_above + text[start:], keys.source, header=False)
        values = np.column_stack([table.numbers(name) for name in table.names])
    steps = keys.number("n_integration_points", 4, MAX_STEPS)
    if len(values) != steps:
        raise InputError(f"{keys.source}: raw data: {len(values)} rows, where a turn has {steps:g} steps")
    return values


def _setup(table: str, keys: _Keys, steps: int, forward: bool, labels: Labels) -> _Setup:
    label = _RADIUS.search(table)
    radius = (number(label[1]) or 0.0) / 1000 if label else 0.0
    if not label or not 1e-4 <= radius <= 1:
        raise InputError(f"{keys.source}: table of harmonics: no reference radius, such as @12.0mm, in its header")
    rows = _rows(table[label.end() :].partition("\n")[2])
    orders = min(len(rows), MAX_ORDERS, (steps - 1) // 2)
    if not orders:
        raise InputError(f"{keys.source}: table of harmonics: has no row of {_CELLS} numbers for order 1")
    two_coils = keys.choice("measurement_type", _BUCKED, "N_Bucked or Bucked")
    tangential = keys.choice("rotating_coil_type", _TANGENTIAL, "Radial or Tangential")
    if two_coils and tangential:
        raise keys.refuse("measurement_type", "N_Bucked, since the lab defines no bucked tangential coil")
    second = keys.coil("bucked", tangential) if two_coils else None
    sensitivity = _sensitivity(keys.coil("main", tangential), second, tangential, radius, orders)
    order, skew, warnings = _main_harmonic(rows[:orders], keys, radius)
    lab = LabSetup(radius, order, skew, {CHANNEL: sensitivity}, integrated=True)
    lab, corrected = as_powered(lab, _harmonics(rows[: min(orders, _LOW_ORDERS)], radius), labels)
    warnings += corrected
    if two_coils:
        form = "bucked"
    elif tangential:
        form = "tangential"
    elif not forward:
        form = "counter-clockwise"
    else:
        return _Setup(lab, None, warnings)
    untested = Notice("untested-format", f"the reader of {form} LNLS files has not been tested on real files")
    return _Setup(lab, _harmonics(rows[:orders], radius), (*warnings, untested))


def _rows(table: str) -> list[list[str]]:
    """The cells of the rows for orders 1, 2, ..."""
    if ";" in table or "," in table or '"' in table:
        comma = " " if "." in table else "."
        table = table.replace(",", comma).replace(";", " ").replace('"', " ")
    rows: list[list[str]] = []
    for cells in map(str.split, table.split("\n")):
        if len(cells) == _CELLS and cells[0] == str(len(rows) + 1):
            rows.append(cells)
    return rows


def _harmonics(rows: list[list[str]], radius: float) -> Complex[np.ndarray, "orders"]:
    """The lab's own B_n + i A_n in T m, with zero for what it could not compute."""
    parts = np.array([[number(row[_NORMAL]), number(row[_SKEW])] for row in rows], dtype=float)
    parts[~(np.abs(parts) < 1e100)] = 0
    return (parts[:, 0] + 1j * parts[:, 1]) * radius ** np.arange(len(rows))


def _main_harmonic(rows: list[list[str]], keys: _Keys, radius: float) -> tuple[int, bool, tuple[Notice, ...]]:
    """The order, and whether it is skew. The labels are not to be trusted: the relative column that holds 1 is."""
    for order, row in enumerate(rows, 1):
        for skew, relative, absolute in ((False, _RELATIVE_NORMAL, _NORMAL), (True, _RELATIVE_SKEW, _SKEW)):
            if row[relative] != row[absolute] and number(row[relative]) == 1:
                return order, skew, ()
    letter = _TYPE_LETTER.search(keys.get("file"))
    if letter and _TYPES[letter[1]][0] <= len(rows):
        order, skew = _TYPES[letter[1]]
        how = "from the type letter in the file's name"
    else:
        harmonics = _harmonics(rows, radius)[:6]
        order = int(np.abs(harmonics).argmax()) + 1
        skew = bool(abs(harmonics[order - 1].imag) > abs(harmonics[order - 1].real))
        how = "as the largest"
    name = f"{'A' if skew else 'B'}{order}"
    text = f"the file's table is not normalised; the main harmonic {name} is taken {how}"
    return order, skew, (Notice("main-harmonic-guessed", text),)


@lru_cache(maxsize=64)
def _sensitivity(
    main: _Coil, second: _Coil | None, tangential: bool, radius: float, orders: int
) -> Complex[np.ndarray, "orders"]:
    """K_n per unit length, in m. It is exactly zero where the wires cancel, or the second coil bucks the first."""
    n = np.arange(1, orders + 1)
    signed_coils = [(1, main), (-1, second)] if second else [(1, main)]
    by_wire = []
    for sign, (turns, inner, outer) in signed_coils:
        half_opening = np.exp(0.5j * np.radians(inner))
        wires = (outer / half_opening, outer * half_opening) if tangential else (complex(inner), complex(outer))
        for side, wire in zip((-1, 1), wires, strict=True):
            by_wire.append(side * sign * turns * radius / n * (wire / radius) ** n)
    total = np.sum(by_wire, axis=0)
    total[np.abs(total) < 1e-12 * np.abs(by_wire).max(axis=0)] = 0
    main_alone = by_wire[0] + by_wire[1]
    total[np.abs(total) < _CANCELLED * np.abs(main_alone)] = 0
    total.flags.writeable = False
    return total


def _misfit(lab: LabSetup, increments: PerStep, listed: Complex[np.ndarray, "orders"]) -> Float[np.ndarray, "orders"]:
    """How far each order of the signal is from what the lab's own table makes it, as a share of the largest."""
    flux = flux_harmonics(increments.mean(axis=0))[: len(listed)]
    misfit = np.abs(flux - listed * lab.sensitivity[CHANNEL]) * (listed != 0)
    return np.asarray(misfit / max(np.abs(flux).max(), 1e-100))


def _metadata(keys: _Keys) -> dict[str, str | float]:
    found: dict[str, str | float] = {"format": "lnls"}
    if name := keys.get("file"):
        found["magnet"] = name.rpartition("\\")[2].rpartition("/")[2].partition("_")[0]
    if moment := _MOMENT.fullmatch(f"{keys.get('date')} {keys.get('hour')}"):
        day, month, year, hour, rest = moment.groups()
        found["time"] = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest}"
    if coil := keys.get("rotating_coil_name"):
        found["probe"] = coil
    for name, key in _NUMBERS_KEPT.items():
        value = number(keys.get(key)) if keys.has(key) else None
        unpowered_winding = value == 0 and name.endswith("_current")
        if value is not None and abs(value) < 1e30 and not unpowered_winding:
            found[name] = value
    return found
