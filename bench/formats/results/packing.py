"""Results in few bytes. Every number is kept exactly, but for the correlations, which are kept to 1e-7."""

import json
import zlib
from dataclasses import replace
from functools import cache

import numpy as np

from bench.arrays import Float
from bench.formats.results.fit import JsonObject, fit_record
from bench.formats.results.stored import fit_from_record
from bench.studies.fit.result import Failure, FitResult

Results = list[FitResult | Failure]
_ARRAY = "bytes at"
_STEPS = 2**23 - 1
"""In a correlation of 1."""
_USUAL_TEXT = (
    b'[{"source":"/","status":"ok","warnings":[],"warning_codes":[],"basis":"circular","reference_radius":0.01,'
    b'"bend_radius":null,"semi_axes":null,"main_order":2,"integrated":true,"B":{"bytes at":[0,"<f8",[15]]},"A":'
    b',"dx":,"dy":,"roll":,"u_dx":,"u_dy":,"u_roll":,"coil_frame":{"B":,"positions":{},"chi_squared":0.0,"dof":0,'
    b'"noise":{"absolute":,"compensated":,"metadata":{"format":"lnls","magnet":"","time":"20","probe":"","current":'
    b',"temperature":,"covariance":{"variances":,"correlations":,"u_covers":"noise only","u_widened_for":[]}]\n'
)
"""It makes the compression of one short record worth while. A change of it needs a new version of the journal."""


def packed(results: Results) -> bytes:
    arrays = bytearray()

    def set_aside(value: object) -> object:
        array = np.asarray(value)
        if array.dtype.kind not in "fu":
            return array.tolist()
        place = [len(arrays), array.dtype.str, array.shape]
        arrays.extend(array.tobytes())
        return {_ARRAY: place}

    records = [fit_record(result) for result in results]
    for record in records:
        record["covariance"] = _packed_covariance(record["covariance"])
        del record["u_B"], record["u_A"]
    text = json.dumps(records, default=set_aside, check_circular=False, separators=(",", ":"))
    compressor = zlib.compressobj(1, memLevel=3, zdict=_USUAL_TEXT)
    return compressor.compress(text.encode() + b"\n" + arrays) + compressor.flush()


def unpacked(content: bytes) -> Results | None:
    """None if it is damaged."""
    decompressor = zlib.decompressobj(zdict=_USUAL_TEXT)
    try:
        text, _, arrays = decompressor.decompress(content).partition(b"\n")
    except zlib.error:
        return None
    if not decompressor.eof:
        return None

    def fetched(entry: JsonObject) -> object:
        if entry.keys() != {_ARRAY}:
            return entry
        start, kind, shape = entry[_ARRAY]
        return np.frombuffer(arrays, kind, int(np.prod(shape)), start).reshape(shape).tolist()

    records = json.loads(text, object_hook=fetched)
    return [fit_from_record(each | {"covariance": _covariance(**each["covariance"])}, "") for each in records]


def as_kept(results: Results) -> Results:
    """As `unpacked` will give them, so that a run gives the same whether it was resumed or not."""
    return [
        replace(each, covariance=_covariance(**_packed_covariance(each.covariance)))
        if isinstance(each, FitResult)
        else each
        for each in results
    ]


def _packed_covariance(covariance: Float[np.ndarray, "parts parts"]) -> JsonObject:
    """Each correlation is its size with its sign in the lowest bit. Like bytes of them stand together, and compress."""
    variances = covariance.diagonal()
    rows, columns = _upper(len(variances))
    products = np.sqrt(np.abs(variances[rows] * variances[columns]))
    with np.errstate(invalid="ignore"):
        correlations = np.nan_to_num(covariance[rows, columns] / np.where(products > 0, products, np.inf))
    steps = np.rint(_STEPS * np.minimum(np.abs(correlations), 1)).astype("<u4")
    coded = (2 * steps + (correlations * steps < 0)).astype("<u4")
    return {"variances": variances, "correlations": coded.view(np.uint8).reshape(-1, 4).T[:3]}


def _covariance(variances: list[float], correlations: list[list[int]]) -> Float[np.ndarray, "parts parts"]:
    coded = 256 ** np.arange(3) @ np.array(correlations, int)
    spreads = np.sqrt(np.abs(variances))
    rows, columns = _upper(len(variances))
    covariance = np.diag(variances)
    between = (1 - 2 * (coded % 2)) * (coded // 2) / _STEPS * spreads[rows] * spreads[columns]
    covariance[rows, columns] = covariance[columns, rows] = between
    return covariance


@cache
def _upper(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(size, 1)
