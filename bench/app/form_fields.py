"""The fields of the forms of Analyse and Along the magnet. Each stands for one value of the scenario."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

from pydantic import BaseModel

from bench.app.documents import Document, Place, place_of, table_at, value_at
from bench.fields.basis import Kind

_YES_OR_NO = {"yes": True, "no": False}


class Known(BaseModel):
    """What the user's file has told."""

    needs_probe: bool = False
    channels: list[str] = []
    columns: dict[str, str] = {}
    """The column of each channel, in a file that does not mark its turns."""
    reference_radius: float | None = None
    main_order: int | None = None


class Field(NamedTuple):
    place: Place
    label: str
    unit: str = ""
    """That of a bare number which is typed in."""
    absent: str = ""
    """What holds while the field is empty."""
    is_needed: bool = False
    kind: Literal["number", "text", "names"] = "number"
    choices: Mapping[str, object] | None = None

    @property
    def key(self) -> str:
        return ".".join(map(str, self.place))


class Group(NamedTuple):
    title: str
    fields: Sequence[Field]
    note: str = ""
    is_open: bool = False
    role: Literal["", "probe", "coil"] = ""
    """The probe's group has the drawing, and those of its coils follow it."""


def _choice(key: str, label: str, absent: str, choices: Mapping[str, object] | Sequence[str]) -> Field:
    named = choices if isinstance(choices, Mapping) else {word: word for word in choices}
    return Field(place_of(key), label, absent=absent, choices=named)


_REVERSED = _choice("probe.reversed", "From the other end", "no", _YES_OR_NO)


def groups_of(view: str, document: Document, known: Known) -> Iterator[Group]:
    needs_wires = known.needs_probe and not value_at(document, ("calibration", "file"))
    is_along = view == "along"
    yield _magnet(known, is_along, has_wires=known.needs_probe)
    yield from _probe(document, known, needs_wires)
    yield _reading(known)
    if is_along:
        yield _stations()
    yield _fit(is_along, needs_wires)
    yield _errors(document, known, is_along)
    yield _corrections()


def _magnet(known: Known, is_along: bool, has_wires: bool) -> Group:
    is_needed = has_wires or is_along
    radius = f"{1e3 * known.reference_radius:g}" if known.reference_radius and not is_needed else ""
    order = str(known.main_order) if known.main_order and not is_needed else "1 is a dipole"
    fields = [
        Field(place_of("magnet.main_order"), "Main order", absent=order, is_needed=is_needed),
        Field(place_of("magnet.reference_radius"), "Reference radius", "mm", radius, is_needed),
        Field(place_of("magnet.bend_radius"), "Bend radius", "m", "straight"),
        _choice("magnet.basis", "Basis", "" if is_needed else "circular", get_args(Kind)),
        _choice("magnet.skew", "Skew magnet", "no" if is_needed else "as the file says", _YES_OR_NO),
    ]
    if is_along:
        fields.append(Field(place_of("magnet.bore_radius"), "Bore radius", "mm", "from the readings"))
    return Group("Magnet", fields, is_open=is_needed)


def _probe(document: Document, known: Known, is_needed: bool) -> Iterator[Group]:
    coils = table_at(document, "probe", "coils")
    if not coils and not is_needed:
        yield Group("Probe", [_REVERSED], "The files describe the probe. Add coils only to replace it.", role="probe")
        return
    length = Field(place_of("probe.length"), "Length", "mm", is_needed=True)
    note = "A coil is radial, from one radius to another, or tangential, with a radius and an opening."
    yield Group("Probe", [length], note, is_open=True, role="probe")
    for name in coils:
        yield Group(name, list(_coil(name, table_at(coils, name))), role="coil")
    stated = table_at(document, "probe", "channels")
    channels = [
        Field(("probe", "channels", name), name, absent="not used" if stated else "", is_needed=not stated, kind="text")
        for name in _channels(document, known)
    ]
    yield Group("Channels", channels, "Give each signal as a sum of coils, such as A or A - B.", is_open=True)
    placing = [
        Field(place_of("probe.offset.0"), "Offset in x", "mm", "0"),
        Field(place_of("probe.offset.1"), "Offset in y", "mm", "0"),
        Field(place_of("probe.roll"), "Roll", "mrad", "0"),
        _REVERSED,
    ]
    yield Group("Where the probe was", placing)


def _channels(document: Document, known: Known) -> list[str]:
    stated = list(table_at(document, "probe", "channels"))
    taken = {str(name).lower() for name in (*stated, *table_at(document, "input", "channels").values())}
    from_file = [name for name in known.channels if name in stated or name.lower() not in taken]
    return list(dict.fromkeys([*from_file, *stated]))


def _coil(name: str, keys: Document) -> Iterator[Field]:
    """Both forms are offered until one of them is begun."""
    coil = ("probe", "coils", name)
    is_radial = "inner_radius" in keys or "outer_radius" in keys
    is_tangential = "radius" in keys or "opening" in keys
    has_no_form = not (is_radial or is_tangential or "wires" in keys)
    yield Field((*coil, "turns"), "Turns", is_needed=True)
    if is_radial or has_no_form:
        yield Field((*coil, "inner_radius"), "From", "mm", is_needed=True)
        yield Field((*coil, "outer_radius"), "To", "mm", is_needed=True)
    if is_tangential or has_no_form:
        yield Field((*coil, "radius"), "Or radius" if has_no_form else "Radius", "mm", is_needed=is_tangential)
        yield Field((*coil, "opening"), "Opening", "deg", is_needed=is_tangential)
    yield Field((*coil, "angle"), "Turned", "deg", "0")


def _reading(known: Known) -> Group:
    fields = [
        _choice("input.signal", "A reading is", "increments", ("increments", "flux", "voltage")),
        Field(place_of("input.units.signal"), "Its unit", absent="the file's, or SI", kind="text"),
        _choice("input.sign", "Its sign", "as -d(flux)/dt", {"as -d(flux)/dt": 1, "opposite": -1}),
        _choice("input.direction", "The coil turns", "forward", ("forward", "backward", "alternating")),
        Field(place_of("acquisition.steps"), "Steps in a turn", absent="as the file says"),
        Field(place_of("input.columns.current"), "Column of the current", absent="current", kind="text"),
    ]
    return Group("Reading the file", fields, "Forward is from +x toward +y.", is_open=known.needs_probe)


def _stations() -> Group:
    fields = [
        Field(place_of("stations.count"), "Number", absent="as the files say"),
        Field(place_of("stations.spacing"), "Spacing", "mm", "end to end"),
        _choice("stations.placement", "The probe lies on a", "tangent", ("tangent", "chord")),
        _choice("stations.screen", "Leave out odd ones", "yes", _YES_OR_NO),
        Field(place_of("stations.probe_length"), "Length of a lab's probe", "mm"),
        Field(place_of("orbit.arc_length"), "Length of the bend", "mm", "endless"),
        Field(place_of("orbit.range.0"), "Integrate from", "mm", "the first reading"),
        Field(place_of("orbit.range.1"), "to", "mm", "the last"),
    ]
    note = "A column s places each station. Without one, give their number and spacing."
    return Group("Stations", fields, note, is_open=True)


def _fit(is_along: bool, has_wires: bool) -> Group:
    orders = Field(place_of("fit.orders"), "Orders", absent="all", is_needed=has_wires or is_along)
    if is_along:
        return Group("Fit", [orders], is_open=True)
    usual = "known" if has_wires else "as the lab does"
    fields = [
        orders,
        Field(place_of("fit.zero"), "Harmonics that vanish", absent="none" if has_wires else usual, kind="names"),
        _choice("fit.offset", "The offset is", usual, ("known", "free")),
        _choice("fit.roll", "The roll is", usual, ("known", "free")),
        _choice("fit.analysis", "Analysis", "curved", ("curved", "straight")),
    ]
    note = (
        "A free offset or roll needs harmonics that vanish: in a quadrupole, b1, a1 for the offset and a2 for the roll."
    )
    return Group("Fit", fields, note, is_open=has_wires)


def _errors(document: Document, known: Known, is_along: bool) -> Group:
    fields = [
        Field(place_of("imperfections.wire_position.sigma"), "Wire position", "µm", "0"),
        Field(place_of("imperfections.coil_area.sigma"), "Coil area", "ppm", "0"),
        Field(place_of("imperfections.offset.sigma"), "Offset", "µm", "0"),
        Field(place_of("imperfections.roll.sigma"), "Roll", "mrad", "0"),
    ]
    for name in table_at(document, "probe", "channels") or known.channels:
        fields.append(Field(("acquisition", "noise", name), f"Noise of {name}", "nV s", "from the turns"))
    if is_along:
        fields.append(Field(place_of("sensors.hall.noise"), "Noise of Hall points", "mT", "from the readings"))
    return Group("Tolerances and noise", fields, "Standard deviations. Without them, u covers the noise alone.")


def _corrections() -> Group:
    fields = [
        _choice("analysis.drift", "Share the drift", "as suits the file", {"by time": "time", "evenly": "even"}),
        _choice("analysis.normalisation", "Divide by the", "main harmonic", ("normal", "skew")),
        _choice("analysis.ramp", "Correct for a ramp", "yes", _YES_OR_NO),
        Field(place_of("analysis.current_lag"), "Lag of the field", "s", "from the turns"),
        _choice("analysis.plateaus", "Split into plateaus", "yes", _YES_OR_NO),
    ]
    return Group("Corrections", fields)
