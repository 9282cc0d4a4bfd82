"""Files damaged at random give a result or a reason, never a traceback. Limits refuse absurd ones at once."""

import io
import random
import re
import shutil

import numpy as np
import pytest
import simulated_lab as lab

import bench
from bench.formats.results.fit import fit_record, json_line
from bench.formats.tables.table import parse_table
from bench.limits import MAX_RUN_BYTES, MAX_STEPS
from bench.scenario.schema.quantities import CURRENT, TIME

FIELD, STEPS = lab.harmonics(b3=20), 36
TIME_STAMPS = np.arange(1, 4 * STEPS + 1).reshape(4, STEPS) / STEPS
SIGNALS = {
    "absolute": lab.increments(FIELD, lab.ABSOLUTE, 4, STEPS, noise=1e-9),
    "compensated": lab.increments(FIELD, lab.COMPENSATED, 4, STEPS, noise=1e-9, seed=1),
}
WORDS = [b"", b"0", b"-1", b"nan", b"inf", b"1e308", b"1e59", b"1e-320", b"9" * 20, b'"', b"\0", b",", b"\n", b"\xff"]


def damaged(content, draw):
    at, word = draw.randrange(len(content)), draw.choice(WORDS)
    lines, line = content.split(b"\n"), content.count(b"\n", 0, at)
    return draw.choice(
        [
            content[:at],
            content[:at] + word + content[at + 1 :],
            content[:at] + re.sub(rb"[-+]?\d[\d.e+-]*", lambda _: word, content[at:], count=1),
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[: line + 1] + lines[line:]),
        ]
    )


def sample(kind, folder):
    """The file to damage, the path to fit, and the scenario's text."""
    if kind in ("Q_Parameters.txt", "Kn_*", "raw/*.txt", "raw/*_fluxes", "zip"):
        run = lab.ffmm_run(folder / "run", FIELD, 4, STEPS, text=kind != "raw/*_fluxes")
        if kind != "zip":
            return next(run.glob(kind)), run, ""
        shutil.make_archive(folder / "m", "zip", run)
        return folder / "m.zip", folder / "m.zip", ""
    path, columns, arrays = (
        folder / "m",
        SIGNALS | {"time": TIME_STAMPS, "current": 100 + 0 * TIME_STAMPS},
        io.BytesIO(),
    )
    np.savez(arrays, **columns)
    if kind == "flux":
        columns |= {name: values - values.cumsum().reshape(values.shape) for name, values in SIGNALS.items()}
    contents = {
        "lnls": lab.lnls_text(FIELD, steps=STEPS, turns=4).encode(),
        "npz": arrays.getvalue(),
        "harmonics": lab.csv_text(order=lab.ORDERS, B=FIELD.real, A=FIELD.imag, u_B=1e-6, u_A=1e-6).encode(),
    }
    path.write_bytes(contents.get(kind, lab.signal_text(**columns).encode()))
    mapping = f'[input]\nsignal = "{kind}"' if kind in ("flux", "voltage") else ""
    return path, path, "" if kind == "lnls" else lab.PROBE + mapping


@pytest.mark.parametrize(
    "kind",
    "lnls increments flux voltage npz harmonics zip Q_Parameters.txt Kn_* raw/*.txt raw/*_fluxes".split(),  # noqa: SIM905
)
def test_a_damaged_file_gives_a_result_or_a_reason(tmp_path, kind):
    path, source, text = sample(kind, tmp_path)
    (tmp_path / "s.toml").write_text(text)
    scenario, content, draw = bench.load_scenario(tmp_path / "s.toml"), path.read_bytes(), random.Random(kind)
    assert bench.fit(source, scenario).status == "ok"
    reasons = []
    for _ in range(40):
        path.write_bytes(damaged(content, draw))
        try:
            json_line(fit_record(bench.fit(source, scenario)))
        except bench.InputError as error:
            reasons.append(str(error))
    assert reasons and all(str(tmp_path) in reason and "cannot be fitted" not in reason for reason in reasons), reasons


def test_a_denormal_coefficient_counts_as_zero(tmp_path):
    (tmp_path / "kn.csv").write_text(
        "array,coil,real_1,imag_1,real_2,imag_2,real_3,imag_3\n1,1,.06,0,5e-4,0,1e-320,0\n1,2,.06,0,1e-4,0,1e-320,0\n"
    )
    keys = '[calibration]\nfile = "kn.csv"\nchannels = { absolute = "1.1", compensated = "1.1 - 1.2" }'
    (tmp_path / "s.toml").write_text(lab.PROBE.partition("[probe]")[0] + keys)
    (tmp_path / "m.csv").write_text(lab.signal_text(**SIGNALS))
    result = bench.fit(tmp_path / "m.csv", tmp_path / "s.toml")
    assert result.status == "unidentifiable" and np.isnan(result.coefficients[:, 2]).all()


@pytest.mark.parametrize("header", ["TIME (MS),CURRENT", "time,current\nms,-"])
def test_units_in_capitals_and_a_dash_for_none(header):
    table = parse_table(header + "\n250,3\n", "f", ["time", "current"])
    assert (table.numbers("time", TIME)[0], table.numbers("current", CURRENT)[0]) == (0.25, 3)


def test_size_steps_and_orders_have_limits(coilbench, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(MAX_RUN_BYTES + 1)
    (tmp_path / "steps.csv").write_text(lab.signal_text(absolute=np.zeros((1, MAX_STEPS + 1))))
    (tmp_path / "orders.csv").write_text("order,B,A\n1,1,0\n1000000000,0,0\n")
    for name, limit in (("huge.csv", "65,536 MiB"), ("steps.csv", "to 65,536"), ("orders.csv", "to 60")):
        outcome = coilbench("fit", name)
        assert outcome.code == 2 and limit in outcome.err
