"""Curves as small blobs: a year of plans for every house has to stay modest."""

import hashlib
import zlib
from collections.abc import Sequence

import numpy as np

from hpd.arrays import Floats

_MISSING = -(2**15)


def pack_temperatures(values_c: Floats) -> bytes:
    """To 0.01 K, as deflated little-endian 16-bit steps from one value to the next."""
    hundredths = np.nan_to_num(np.round(values_c.clip(-300, 300) * 100), nan=_MISSING)
    steps = np.diff(hundredths.astype("<i2"), prepend=np.int16(0))
    return zlib.compress(steps.astype("<i2").tobytes())


def unpack_temperatures(blob: bytes) -> Floats:
    hundredths = np.cumsum(np.frombuffer(zlib.decompress(blob), "<i2"), dtype=np.int16)
    return np.where(hundredths == _MISSING, np.nan, hundredths / 100)


def pack_curves(curves: Sequence[Floats]) -> bytes:
    """Curves of equal length, exactly, as deflated little-endian doubles."""
    return zlib.compress(np.array(curves, dtype="<f8").tobytes())


def unpack_curves(blob: bytes, slots: int) -> Floats:
    return np.frombuffer(zlib.decompress(blob), "<f8").reshape(-1, slots).astype(np.float64)


def digest_of(*parts: object) -> str:
    """A fingerprint of plain values and arrays, by which a repeated job is recognised."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:32]
