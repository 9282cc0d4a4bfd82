"""Simulated maps in the layouts of several programs, and fields with closed forms to fill them."""

import numpy as np

from bench.formats.scenarios.files import from_document

AXES = (np.linspace(-0.024, 0.024, 9), np.linspace(-0.024, 0.024, 7), np.linspace(-0.06, 0.06, 8))
PROBE = {
    "length": 0.1,
    "coils": {"A": {"turns": 10, "inner_radius": 0.002, "outer_radius": 0.016}},
    "channels": {"absolute": "A"},
}


def cubic(x, y, z):
    """The gradient of a harmonic polynomial of no symmetry, which a spline holds exactly."""
    return (
        0.01 + 3 * y + 12 * x * y + 2 * y * z + 0.5 * x,
        1 + 3 * x + 6 * (x**2 - y**2) + 2 * x * z - 20 * (z**2 - y**2),
        2 * x * y - 40 * y * z - 0.5 * z,
    )


def dipole(x, y, z):
    """A field with a dipole's three mirror planes."""
    return 12 * x * y, 1 + 6 * (x**2 - y**2) - 20 * (z**2 - y**2), -40 * y * z


def rows_of(field=cubic, axes=AXES):
    """(points, 6): x, y, z, Bx, By, Bz in SI, with z running fastest."""
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (3, -1))
    return np.vstack([points, *np.broadcast_arrays(*field(*points))]).T


def text_of(rows, head="x,y,z,Bx,By,Bz", separator=",", form=".15g"):
    return "\n".join([head, *(separator.join(format(value, form) for value in row) for row in rows)]) + "\n"


def scenario_of(folder, text=None, magnet=None, keys=None, **tables):
    """A scenario in `folder` with a map of this text, if there is one."""
    magnet = {"basis": "sector", "reference_radius": 0.02, "main_order": 1, **(magnet or {})}
    if text is not None:
        (folder / "map.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
        magnet["map"] = {"file": "map.txt", **keys} if keys else "map.txt"
    document = {"magnet": magnet, "fit": {"orders": 4}, "acquisition": {"steps": 16, "turns": 1}, **tables}
    return from_document(document, "case.toml", folder / "case.toml")


def opera(rows, length="MM", field="GAUSS"):
    names = [
        f" {n} {name} [{length if n < 4 else field}]" for n, name in enumerate(["X", "Y", "Z", "BX", "BY", "BZ"], 1)
    ]
    return text_of(rows * np.repeat([1e3, 1e4], 3), "\n".join([" 8 7 9 2", *names, " 0"]), "    ", " .14E")


def comsol(rows, separator=" " * 6, suffix=""):
    facts = {"Model": "simulated.mph", "Version": "COMSOL 6.2.0.339", "Dimension": 3, "Nodes": len(rows)}
    facts |= {"Expressions": 3, "Description": "Magnetic flux density, x-component", "Length unit": "cm"}
    head = [f"% {key}{',' if separator == ',' else ':   '}{value}" for key, value in facts.items()]
    head.append("% " + separator.join(["x", "y", "z", *(f"mf.B{axis} (mT){suffix}" for axis in "xyz")]))
    return text_of(rows * np.repeat([1e2, 1e3], 3), "\n".join(head), separator)


def comsol_grid(rows):
    head = "% Model:   simulated.mph\n% Length unit:   mm\n% Grid"
    text = text_of([1e3 * nodes for nodes in AXES], head, "   ")
    for axis, values in zip("xyz", rows[:, 3:].T, strict=True):
        text += text_of(values.reshape(9, 7, 8).T.reshape(-1, 9), f"% Data\n% mf.B{axis} (T)", "   ")
    return text


def cst(rows, names=("x [V.s/m^2]", "y [V.s/m^2]", "z [V.s/m^2]")):
    head = "".join(name.rjust(17) for name in ("x [mm]", "y [mm]", "z [mm]", *names)) + "\n" + "-" * 100
    return text_of(np.column_stack([1e3 * rows[:, :3], rows[:, 3:]]), head, "     ")


def cst_complex_h(rows, imaginary=0.0):
    parts = np.stack([rows[:, 3:] / (4e-7 * np.pi), np.full_like(rows[:, 3:], imaginary)], axis=-1)
    names = [f"H{axis}{part} [A/m]" for axis in "xyz" for part in ("Re", "Im")]
    return cst(np.column_stack([rows[:, :3], parts.reshape(-1, 6)]), names)


def hall(rows):
    head = "fieldmap_name:  \tsimulated\nnr_magnets:  \t1\ngap[mm]:  \t30\n\n"
    head += "X[mm]\tY[mm]\tZ[mm]\tBx[T]\tBy[T]\tBz[T]\n" + "-" * 90
    return text_of(rows * np.repeat([1e3, 1], 3), head, "\t")
