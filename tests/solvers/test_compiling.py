import errno

import numba
import pytest
from numba.core import caching

from spgym.solvers.compiling import compiled


def halved(x):
    if x < 0:
        raise ValueError("negative")
    return x / 2


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(("files", "content"), [("*.nbi", b""), ("*.nbi", b"junk"), ("*.nbc", b"")])
def test_a_damaged_cache_is_replaced(cache, files, content):
    assert compiled()(halved)(3.0) == 1.5
    (file,) = cache.rglob(files)
    file.write_bytes(content)
    assert compiled()(halved)(5.0) == 2.5
    fresh = numba.njit(cache=True)(halved)
    assert fresh(1.0) == 0.5 and fresh.stats.cache_hits


@pytest.mark.parametrize("damaged", [False, True])
def test_a_cache_that_cannot_be_written_is_done_without(cache, monkeypatch, damaged):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    if damaged:
        compiled()(halved)(3.0)
        next(cache.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert compiled()(halved)(3.0) == 1.5


def test_a_kernels_own_error_is_raised(cache):
    with pytest.raises(ValueError, match="negative"):
        compiled()(halved)(-1.0)
