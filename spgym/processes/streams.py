"""Random streams: one for each seed's evaluation episodes, and separate ones for everything else."""

import hashlib
from numbers import Integral

import numpy as np

from ..errors import InputError


def stream(seed: int, *keys: int | str) -> np.random.Generator:
    """Open a random stream that is apart from every seed's evaluation episodes.

    Args:
        seed: A whole number, not negative.
        *keys: Names or numbers. Different keys give independent streams.

    Returns:
        A generator, which is the same for the same arguments.
    """
    names = (str(key) if isinstance(key, str) else int(key) for key in keys)
    return np.random.Generator(_bits("stream", whole("seed", seed), *names))


def evaluation_stream(seed: int, skip: int) -> np.random.Generator:
    """The generator of this seed's evaluation episodes, after `skip` uniforms."""
    bits = _bits("episodes", whole("seed", seed))
    bits.advance(skip)
    return np.random.Generator(bits)


def whole(name: str, value: object) -> int:
    """`value`, if it is a whole number that is not negative."""
    if not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name}: must be a whole number, not negative, got {value!r}")
    return int(value)


def _bits(*keys: int | str) -> np.random.PCG64:
    # A digest, because NumPy's own spawn keys run together: (2**32,) gives the stream of (0, 1).
    return np.random.PCG64(int.from_bytes(hashlib.sha256(ascii(keys).encode()).digest()))
