"""Five tracking codes, each of which loads an exported magnet named MB, and direct integration to compare with.

A particle is (x, px, y, py). The ring has eight cells of that magnet, 0.5 m, a thin quadrupole and 0.5 m.
"""

import json
import os
import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

LIGHT = 299_792_458
CELLS, GAP, QUADRUPOLE = 8, 0.5, 0.6


def lorentz(field, rigidity, particles, first, stretches):
    """Through a Cartesian field from the arc length `first`, along an orbit of (length, curvature) that is at the
    origin, heading along z, at s = 0. Each stretch is integrated from plane to plane of its own frame."""
    edges = first + np.cumsum([0, *(length for length, _ in stretches)])
    headings = np.cumsum([0, *(length * curvature for length, curvature in stretches)])
    headings = headings - np.interp(0, edges, headings)

    def heading(s):
        return np.interp(s, edges, headings)

    def along(s, _):
        return [-np.sin(heading(s)), np.cos(heading(s))]

    start = solve_ivp(along, (0, first), [0.0, 0.0], rtol=1e-12, atol=1e-14, max_step=0.01).y[:, -1]
    count, field_at = len(particles), jax.jit(lambda x, y, z: field(x, y, z))

    def slopes(s, state, curvature):
        x, px, y, py = state[2:].reshape(4, count)
        cos, sin = np.cos(heading(s)), np.sin(heading(s))
        bx, by, bz = np.array(field_at(state[0] + x * cos, y, state[1] + x * sin)) / rigidity
        bx, bs = bx * cos + bz * sin, bz * cos - bx * sin
        ps = np.sqrt(1 - px**2 - py**2)
        path = (1 + curvature * x) / ps
        forces = curvature * ps + path * (py * bs - ps * by), path * (ps * bx - px * bs)
        return np.r_[-sin, cos, path * px, forces[0], path * py, forces[1]]

    state = np.r_[start, np.transpose(particles).ravel()]
    for (_, curvature), span in zip(stretches, pairwise(edges), strict=True):
        state = solve_ivp(slopes, span, state, "DOP853", args=(curvature,), rtol=1e-11, atol=1e-13).y[:, -1]
    return state[2:].reshape(4, count).T


def run(program, *arguments, **options):
    """CI must have the program. Elsewhere the test is skipped without it."""
    folder = os.environ.get("COILBENCH_CODES")
    found = shutil.which(program, path=folder and str(Path(folder, "bin")))
    if found is None:
        reason = f"{program} is not installed; take it from conda-forge, and name its prefix in COILBENCH_CODES"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    done = subprocess.run([found, *arguments], capture_output=True, text=True, timeout=120, check=False, **options)
    assert done.returncode == 0 and "ERROR" not in done.stdout, done.stderr + done.stdout[-600:]
    return done.stdout


class Xsuite:
    target = "xsuite-line"

    def __init__(self, peer, text, rigidity):
        self.xtrack = peer("xtrack")
        peer("xsuite")
        self.magnet = self.xtrack.Line.from_dict(json.loads(text))
        self.reference = {"p0c": rigidity * LIGHT, "mass0": self.xtrack.ELECTRON_MASS_EV}

    def track(self, particles):
        found = self.xtrack.Particles(**self.reference, **dict(zip(("x", "px", "y", "py"), particles.T, strict=True)))
        self.magnet.track(found)
        return np.column_stack([found.x, found.kin_px, found.y, found.kin_py])

    def ring(self):
        xtrack = self.xtrack
        cell = [
            *self.magnet.elements,
            xtrack.Drift(length=GAP),
            xtrack.Multipole(knl=[0, QUADRUPOLE]),
            xtrack.Drift(length=GAP),
        ]
        line = xtrack.Line(
            [element.copy() for element in cell * CELLS], particle_ref=xtrack.Particles(**self.reference)
        )
        twiss = line.twiss4d()
        return [twiss.qx, twiss.qy], [twiss.dqx, twiss.dqy]


class Bmad:
    target = "bmad"

    def __init__(self, peer, text, rigidity, particle="positron"):
        Path("magnet.bmad").write_text(text)
        self.head = (
            f"parameter[particle] = {particle}\nparameter[p0c] = {abs(rigidity) * LIGHT}\ncall, file = magnet.bmad\n"
        )

    def tao(self, lattice, commands):
        Path("lattice.bmad").write_text(self.head + lattice + "use, whole\n")
        # Bmad would take its digest of a lattice that was replaced within the same second.
        for digest in Path().glob("*.digested*"):
            digest.unlink()
        return run(
            "tao",
            "-lat",
            "lattice.bmad",
            "-noplot",
            "-noinit",
            "-nostartup",
            "-no_rad_int",
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            input="\n".join([*commands, "quit\n"]),
        )

    def track(self, particles):
        names, commands = ("x", "px", "y", "py"), []
        for particle in particles.tolist():
            commands.append("set global lattice_calc_on = F")
            commands += [f"set particle_start {name} = {value}" for name, value in zip(names, particle, strict=True)]
            commands += ["set global lattice_calc_on = T", "pipe ele:orbit end"]
        lattice = "parameter[geometry] = open\nbeginning[beta_a] = 1\nbeginning[beta_b] = 1\nwhole: line = (mb)\n"
        printed = self.tao(lattice, commands)
        return np.array([re.findall(rf"\b{name};REAL;\w;\s*(\S+)", printed) for name in names], float).T

    def ring(self):
        lattice = f"parameter[geometry] = closed\nd: drift, l = {GAP}\nq: multipole, k1l = {QUADRUPOLE}\n"
        lattice += f"cell: line = (mb, d, q, d)\nwhole: line = ({CELLS}*cell)\n"
        printed = self.tao(lattice, [f"show value lat::{name}" for name in ("tune.a", "tune.b", "chrom.a", "chrom.b")])
        found = np.array(re.findall(r"-?\d\.\d{10,}E[-+]\d+", printed), float)
        return found[:2] / (2 * np.pi), found[2:]


class Elegant:
    target = "elegant"

    def __init__(self, peer, text, rigidity):
        self.text, self.momentum = text, rigidity * LIGHT / 1e6

    def elegant(self, line, commands):
        Path("lattice.lte").write_text(f"{self.text}{line}\n")
        Path("empty.rpn").write_text("\n")
        setup = (
            f"&run_setup lattice=lattice.lte, use_beamline=WHOLE, p_central_mev={self.momentum}, output=out.sdds &end"
        )
        Path("run.ele").write_text("\n".join([setup, *commands, ""]))
        run("elegant", "run.ele", env=os.environ | {"RPN_DEFNS": "empty.rpn"})

    def track(self, particles):
        x, px, y, py = particles.T
        ps = np.sqrt(1 - px**2 - py**2)
        rows = np.column_stack([x, px / ps, y, py / ps, 0 * x, 0 * x + self.momentum / 0.51099906])
        units = {"x": "m", "xp": "", "y": "m", "yp": "", "t": "s", "p": "m$be$nc"}
        columns = "".join(f'&column name={name}, units="{unit}", type=double &end\n' for name, unit in units.items())
        np.savetxt("in.sdds", rows, header=f"SDDS1\n{columns}&data mode=ascii &end\n{len(x)}", comments="")
        self.elegant("WHOLE: LINE = (MB)", ["&run_control &end", "&sdds_beam input=in.sdds &end", "&track &end"])
        x, xp, y, yp = np.array(run("sdds2stream", "out.sdds", "-columns=x,xp,y,yp").split(), float).reshape(-1, 4).T
        ps = 1 / np.sqrt(1 + xp**2 + yp**2)
        return np.column_stack([x, xp * ps, y, yp * ps])

    def ring(self):
        line = f"D: EDRIFT, L={GAP}\nQ: MULT, ORDER=1, KNL={QUADRUPOLE}\nCELL: LINE = (MB, D, Q, D)\n"
        self.elegant(f"{line}WHOLE: LINE = ({CELLS}*CELL)", ["&twiss_output filename=twiss.sdds &end"])
        found = np.array(run("sdds2stream", "twiss.sdds", "-parameters=nux,nuy,dnux/dp,dnuy/dp").split(), float)
        return found[:2], found[2:]


class PyAT:
    target = "pyat-line"

    def __init__(self, peer, text, rigidity):
        self.at, self.energy = peer("at"), rigidity * LIGHT
        self.magnet = self.at.Dipole(**json.loads(text))

    def track(self, particles):
        return self.magnet.track(np.asfortranarray(np.pad(particles.T, ((0, 2), (0, 0)))))[:4].T

    def ring(self):
        gap, quadrupole = self.at.Drift("D", GAP), self.at.ThinMultipole("Q", [0, 0], [0, QUADRUPOLE])
        ring = self.at.Lattice([self.magnet, gap, quadrupole, gap] * CELLS, energy=self.energy, periodicity=1)
        return ring.get_tune(get_integer=True), ring.get_chrom()


class MadX:
    target = "madx-line"
    running: ClassVar = []

    def __init__(self, peer, text, rigidity):
        self.madx = peer("cpymad.madx").Madx(stdout=False)
        self.running.append(self.madx)
        self.madx.input(f"{text}\nBEAM, PARTICLE=POSITRON, PC={rigidity * LIGHT / 1e9};")

    def track(self, particles):
        starts = "".join(f"START, X={x}, PX={px}, Y={y}, PY={py};" for x, px, y, py in particles.tolist())
        self.madx.input(f"USE, SEQUENCE=MB; TRACK, ONEPASS, ONETABLE; {starts} RUN, TURNS=1; ENDTRACK;")
        table = self.madx.table.trackone
        return np.column_stack([table.x, table.px, table.y, table.py])[-len(particles) :]

    def follow(self, particles):
        """One particle, as TWISS takes it."""
        self.madx.use("MB")
        table = self.madx.twiss(betx=1, bety=1, **dict(zip(("x", "px", "y", "py"), particles[0], strict=True)))
        return np.array([[table.x[-1], table.px[-1], table.y[-1], table.py[-1]]])

    def ring(self, sliced=False):
        length = self.madx.sequence.mb.length
        starts = (length + 2 * GAP) * np.arange(CELLS + 1)
        cells = "".join(f"MB, AT={start}; Q, AT={start + length + GAP};" for start in starts[:-1])
        self.madx.input(
            f"Q: MULTIPOLE, KNL={{0, {QUADRUPOLE}}}; RING: SEQUENCE, L={starts[-1]}, REFER=ENTRY; {cells} ENDSEQUENCE;"
        )
        if sliced:
            self.madx.input("SEQEDIT, SEQUENCE=RING; FLATTEN; ENDEDIT; USE, SEQUENCE=RING;")
            self.madx.input("SELECT, FLAG=MAKETHIN, CLASS=SBEND, SLICE=2; MAKETHIN, SEQUENCE=RING;")
        self.madx.use("RING")
        assert sliced != any(each.base_name == "sbend" for each in self.madx.sequence.ring.expanded_elements)
        summary = self.madx.twiss().summary
        return [summary.q1, summary.q2], [summary.dq1, summary.dq2]


CODES = {"xsuite": Xsuite, "bmad": Bmad, "elegant": Elegant, "pyat": PyAT, "madx": MadX}
