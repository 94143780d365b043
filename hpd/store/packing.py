"""Curves as small blobs: a year of plans for every house has to stay modest."""

import hashlib
import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hpd.core.arrays import Floats

_MISSING = -(2**15)
_BENDS = b"\x02"  # no deflated stream begins with this


def pack_temperatures(values_c: Floats) -> bytes:
    """To 0.01 K, as 16-bit changes of slope: all low bytes, then all high ones, deflated."""
    hundredths = np.nan_to_num(np.round(values_c.clip(-300, 300) * 100), nan=_MISSING)
    bends = np.diff(hundredths.astype("<i2"), n=2, prepend=np.zeros(2, "<i2")) + np.int16(128)
    return _BENDS + zlib.compress(bends.astype("<i2").view(np.uint8).reshape(-1, 2).T.tobytes())


def unpack_temperatures(blob: bytes) -> Floats:
    return _unpacked(blob).copy()


@lru_cache(maxsize=512)  # The guard reads the same plans at every check.
def _unpacked(blob: bytes) -> Floats:
    """Commit 11d5c5e wrote no mark, and the little-endian steps from one value to the next."""
    data = zlib.decompress(blob.removeprefix(_BENDS))
    steps = np.frombuffer(data, "<i2")
    if blob.startswith(_BENDS):
        bends = np.frombuffer(data, np.uint8).reshape(2, -1).T.copy().view("<i2")
        steps = np.cumsum(bends - np.int16(128), dtype=np.int16)
    hundredths = np.cumsum(steps, dtype=np.int16)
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
