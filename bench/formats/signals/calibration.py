"""A probe known by its K_n: CERN's tables of channels or of coils, and its files of head geometry.

All three give k_n in m^(n+1), for an angle that counts the other way: our K_n is conj(k_n) / R^(n-1).
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.arrays import Complex, Float
from bench.errors import InputError, suggestion
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.table import InputTable, parse_table, read_table
from bench.formats.tables.workbook import is_workbook
from bench.formats.text import read_text
from bench.limits import MAX_ORDERS
from bench.scenario.schema.quantities import ANGLE, LENGTH
from bench.signals.measurement import LabSetup

if TYPE_CHECKING:
    from bench.scenario.scenario import Scenario

ABSOLUTE = "absolute"
COMPENSATED = "compensated"
_CHANNELS = (ABSOLUTE, COMPENSATED, "external")
HEAD_ORDERS = 15
_COLD_LENGTH = 0.997
_COLD_AREA = 0.995
"""What is left of a length and of an area in a cold head."""
_NAMES = ("array", "coil", "real_1", "imag_1", "Array Position", "Coil Position", "Number of Turns")
_CANCELLED = 1e-10

_ByName = dict[str, Complex[np.ndarray, "orders"]]


def to_sensitivity(coefficients: _ByName, radius: float) -> _ByName:
    """K_n in m^2. What is left of a bucked order by rounding alone becomes exactly zero."""
    scaled = {name: np.conj(k) / radius ** np.arange(len(k)) for name, k in coefficients.items()}
    largest = np.abs(list(scaled.values())).max(axis=0)
    return {name: np.where(np.abs(k) < np.maximum(_CANCELLED * largest, 1e-100), 0, k) for name, k in scaled.items()}


def _combine(coils: _ByName, weights: dict[str, float]) -> Complex[np.ndarray, "orders"]:
    """The k_n of a signed sum of coils."""
    terms = np.array([weight * coils[name] for name, weight in weights.items()])
    total = terms.sum(axis=0)
    return np.where(np.abs(total) < _CANCELLED * np.abs(terms).max(axis=0), 0, total)


def channel_table(text: str, source: str) -> _ByName:
    """A `Kn_values` file: a row for each order, with the real and imaginary part for each channel."""
    table = parse_table(text, source, header=False)
    if len(table.names) not in (2, 4, 6) or len(table) > MAX_ORDERS:
        raise InputError(
            f"{source}: expected a row of 2, 4 or 6 numbers for each of up to {MAX_ORDERS} orders, "
            f"got {len(table)} rows of {len(table.names)}"
        )
    pairs = zip(_CHANNELS, table.names[::2], table.names[1::2], strict=False)
    channels = {name: _complex(table, real, imaginary) for name, real, imaginary in pairs}
    if not channels[ABSOLUTE].any():
        raise InputError(f"{source}: every K_n of the absolute channel is zero")
    return channels


def connected(channels: _ByName) -> _ByName:
    """The absolute and the compensated channel, as far as they have any sensitivity."""
    return {name: channels[name] for name in (ABSOLUTE, COMPENSATED) if name in channels and channels[name].any()}


def _complex(table: InputTable, real: str, imaginary: str) -> Complex[np.ndarray, "rows"]:
    values = table.numbers(real) + 1j * table.numbers(imaginary)
    if (row := first_row_with(np.abs(values) > 1e9)) is not None:
        raise InputError(f"{table.place(row)}: is not a possible K_n in SI")
    return values


def read_coefficients(path: Path, orders: int = HEAD_ORDERS, cold: bool = False) -> _ByName:
    """k_n by channel, or by coil under names such as `1.3`, from any of the three kinds of file.

    `orders` and `cold` apply to a head's geometry, from which k_n is computed.
    """
    text = None if is_workbook(path) else read_text(path)
    if text is not None and not re.search(r"real.?1|coil.?position", text[:65536], re.I):
        channels = channel_table(text, str(path))
        _refuse_cold(path, cold)
        return channels
    table = read_table(path, _NAMES)
    if table.find("Coil Position"):
        return _by_coil(table, "Array Position", "Coil Position", _from_geometry(table, orders, cold))
    _refuse_cold(path, cold)
    count = next((n for n in range(1, MAX_ORDERS) if not table.find(f"real_{n + 1}")), MAX_ORDERS)
    values = [_complex(table, f"real_{n}", f"imag_{n}") for n in range(1, count + 1)]
    return _by_coil(table, "array", "coil", np.column_stack(values))


def _refuse_cold(path: Path, cold: bool) -> None:
    if cold:
        raise InputError(f"{path}: is a table of K_n; calibration.cold applies only to a head's geometry")


def _by_coil(table: InputTable, array: str, coil: str, values: Complex[np.ndarray, "coils orders"]) -> _ByName:
    coils: _ByName = {}
    for row, indices in enumerate(zip(table.integers(array), table.integers(coil), strict=True)):
        name = "{}.{}".format(*indices)
        if name in coils:
            raise InputError(f"{table.place(row)}: coil {name} appears twice")
        coils[name] = values[row]
    return coils


def _size(table: InputTable, *names: str, zero: bool = False) -> Float[np.ndarray, "coils"]:
    """The first of these columns that is filled in, row by row. CERN's header gives areas in [m] too."""
    values = np.full(len(table), np.nan)
    present = [name for name in names if table.find(name)]
    for name in present or names[:1]:
        units = None if "Surface" in name or "Turns" in name else LENGTH
        if "Surface" in name and table.unit(name).lower() not in ("", "m", "m2", "m^2", "m\u00b2"):
            raise InputError(f"{table.source}: column '{name}': expected square metres")
        values = np.where(np.isnan(values), table.numbers(name, units, blank=np.nan), values)
    least = 0 if zero else 1e-9
    possible = (values >= least) & (values < 1e6)
    if (row := first_row_with(~possible)) is not None:
        raise InputError(f"{table.place(row)}: column '{names[0]}': expected a positive size")
    return values


def _from_geometry(table: InputTable, orders: int, cold: bool) -> Complex[np.ndarray, "coils orders"]:
    """k_n, each side of a coil being a rectangle evenly filled with wire."""
    shrink = _COLD_LENGTH if cold else 1.0
    turns = _size(table, "Number of Turns")
    area = _size(table, "Magnetic Surface", "Magnetic Surface (Single Coil calibration) [m]")
    area = area * (_COLD_AREA if cold else 1) / turns
    inner_width = _size(table, "Coil Inner Width") * shrink
    slack = _size(table, "Coil Inner Length") * shrink - inner_width
    thickness = _size(table, "Winding Thickness", zero=True)
    radius = _size(table, "Radius (calibrated) [m]", "Radius (design) [m]", zero=True) * shrink
    centre = radius * np.exp(1j * table.numbers("Alpha", ANGLE))
    along = np.exp(1j * table.numbers("Tilt Angle", ANGLE, blank=0.0))
    # The mean turn is wider and longer than the former by the same amount, and encloses the calibrated area.
    width = (np.sqrt(slack**2 + 4 * area) - slack) / 2
    possible = (width > 0.9 * inner_width) & (radius + width + thickness <= 10)
    if (row := first_row_with(~possible)) is not None:
        raise InputError(f"{table.place(row)}: the surface does not fit the turns and the sizes")
    nodes, weights = np.polynomial.legendre.leggauss(orders // 2 + 1)
    section = (width - inner_width)[:, None, None] * nodes[:, None] + 1j * thickness[:, None, None] * nodes
    n = np.arange(1, orders + 1)

    def mean_power(side: int) -> Complex[np.ndarray, "coils orders"]:
        wires = centre[:, None, None] + along[:, None, None] * (side * width[:, None, None] + section) / 2
        return np.asarray(np.einsum("cijn,i,j->cn", wires[..., None] ** n, weights, weights) / 4)

    return np.asarray((turns * area / width)[:, None] / n * (mean_power(1) - mean_power(-1)))


def calibration_path(scenario: "Scenario") -> Path:
    return (scenario.path.parent if scenario.path else Path()) / scenario.need("calibration.file")


def calibrated_setup(scenario: "Scenario") -> LabSetup:
    """The probe of a scenario's `[calibration]`, in its `[magnet]`."""
    from bench.scenario.schema.probe import channel_weights

    keys = scenario.need("calibration")
    magnet = scenario.magnet
    orders = scenario.settings.fit.orders
    if scenario.settings.probe:
        raise scenario.error("calibration", "describes the probe, and so does [probe]; keep one of the two")
    coils = read_coefficients(calibration_path(scenario), orders if isinstance(orders, int) else HEAD_ORDERS, keys.cold)
    sums = keys.channels or {name: name for name in connected(coils)}
    if not sums:
        raise scenario.error("calibration.channels", f'missing; give sums of coils, such as "{next(iter(coils))}"')
    # In a sum, "1.3" would be read as a number, so the coil is called "1_3" there.
    plain = {name.replace(".", "_"): values for name, values in coils.items()}
    channels = {}
    for name, expression in sums.items():
        try:
            weights = channel_weights(re.sub(r"(?<=\d)\.(?=\d+\s*([-+\u2212]|$))", "_", expression), plain)
        except ValueError as error:
            cause = re.sub(r"(?<=\d)_(?=\d)", ".", str(error))
            raise scenario.error(f"calibration.channels.{name}", cause) from None
        channels[name] = _combine(plain, weights)
    for name in sorted(scenario.settings.acquisition.noise.keys() - channels.keys()):
        raise scenario.error(f"acquisition.noise.{name}", f"no such channel; {suggestion(name, channels)}")
    sensitivity = to_sensitivity(channels, magnet.reference_radius)
    return LabSetup(magnet.reference_radius, magnet.main_order, magnet.skew, sensitivity, integrated=False)
