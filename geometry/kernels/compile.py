"""How kernels are compiled and cached."""

import contextlib
import functools
import getpass
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features

# Kernels never allocate, so reference counting (_nrt) would only cost atomic operations in hot loops.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy", "_nrt": False}


class _ForgivingCache(FunctionCache):
    """A cache that is full or damaged costs a compilation, and does not end the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile and inline a helper whose arguments would cost more to pass than its work does."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it in the first place that can be written.

    numba tries NUMBA_CACHE_DIR, the source folder and the user's cache folder; we add the temporary one.
    """
    # numba names a cache after the function. It watches only that function's file, and it numbers the entries
    # without a lock, so nodes with different processors that share a disk could swap their code.
    function.__qualname__ += f"_{_source_digest()}_{_processor_digest()}"
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:
        callers_folder = numba.config.CACHE_DIR
        with contextlib.suppress(OSError, KeyError, RuntimeError):
            numba.config.CACHE_DIR = str(_private_temporary_folder())
            compiled._cache = _ForgivingCache(function)
        numba.config.CACHE_DIR = callers_folder
    return compiled


@functools.cache
def _source_digest() -> str:
    """Return a checksum of the source of all kernels, and of the memory layouts that they use."""
    here = Path(__file__).parent
    layouts = (here.parent / name for name in ("lattice.py", "bcc.py", "footprints.py"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sorted([*here.glob('*.py'), *layouts]))):08x}"


@functools.cache
def _processor_digest() -> str:
    """Return a checksum of the processor model and features that numba compiles for."""
    chosen = (numba.config.CPU_NAME, numba.config.CPU_FEATURES)
    return f"{zlib.crc32(repr((*chosen, binding.get_host_cpu_name(), get_host_cpu_features())).encode()):08x}"


def has_wide_vectors() -> bool:
    """Return whether numba compiles for a processor with 512-bit vectors (AVX-512)."""
    chosen = numba.config.CPU_FEATURES
    return "+avx512f" in (get_host_cpu_features() if chosen is None else chosen).split(",")


def _private_temporary_folder() -> Path:
    """Return a temporary cache folder that only this user can write, creating it if necessary."""
    folder = Path(tempfile.gettempdir()) / f"ctrecon-cache-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code, so a folder that somebody else can write is no place for it.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(folder)
    return folder


@contextlib.contextmanager
def on_first_compile(progress: Callable[[float, str], None]) -> Iterator[None]:
    """Tell `progress` once if a kernel has to be compiled, rather than loaded, inside this block."""
    pending = ["Compiling the kernels for this processor. This happens once."]

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if pending:
                progress(0, pending.pop())

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
