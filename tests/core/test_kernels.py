import importlib
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from unittest import mock

import filelock
import numba
import pytest
import torch

from olfnet import InputError
from olfnet.core.kernels import Kernel, large_zeros, threads, use_kernel
from olfnet.core.kernels import kernel as kernels

SOURCE = """
def square(x):
    return x * x

def add_squares(first, last, values, totals):
    for index in range(first, last):
        totals[index] += square(values[index])
"""


@pytest.fixture
def loops(tmp_path, monkeypatch):
    """A user's module in a folder of its own, and so with an empty cache."""
    (tmp_path / "loops.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    yield importlib.import_module("loops")
    del sys.modules["loops"]


def compiles(loops, dtype=torch.float32):
    """Run a new kernel as a new job would; say whether it had to be compiled."""
    kernel = Kernel(loops.add_squares, helpers=[loops.square], strided=["values"])
    with numba.core.event.install_recorder("numba:compile") as record:
        for values in (torch.arange(11, dtype=dtype), torch.arange(22, dtype=dtype)[::2]):
            totals = torch.zeros(11, dtype=dtype)
            kernel(11, values, totals)
            assert torch.equal(totals, values**2)
    assert len(kernel._compiled) == 1
    return bool(record.buffer)


def test_a_kernel_is_compiled_once_and_a_damaged_cache_is_mended(loops, tmp_path):
    assert [compiles(loops), compiles(loops)] == [True, False]
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
        file.write_bytes(file.read_bytes()[:40])
        assert [compiles(loops), compiles(loops)] == [True, False]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(loops, tmp_path, caplog):
    blocked = tmp_path / "__pycache__"  # by a file in its place, since root may write anywhere
    if blocked.exists():
        blocked.rename(tmp_path / "bytecode")
    blocked.touch()
    assert [compiles(loops), compiles(loops)] == [True, False]
    assert not caplog.text
    (tmp_path / "home").rename(tmp_path / "former home")
    (tmp_path / "home").touch()
    assert compiles(loops)
    assert "set NUMBA_CACHE_DIR" in caplog.text


def test_a_job_that_hangs_with_the_lock_stops_no_other(loops, tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "_LOCK_SECONDS", 0.01)
    with filelock.FileLock(tmp_path / "__pycache__" / "loops.add_squares.lock"):
        assert compiles(loops)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_of_many_forked_jobs_on_threads_one_compiles_for_each_dtype(loops, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    compiles(loops, torch.int64)
    context = multiprocessing.get_context("fork")
    jobs = [
        context.Process(target=lambda dtype=dtype: os._exit(10 + compiles(loops, dtype)))
        for dtype in 3 * [torch.float32, torch.float64]
    ]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert sorted(job.exitcode - 10 for job in jobs) == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("has_openmp", [True, False])
def test_threads_do_each_item_once_and_pass_an_interrupt_on(has_openmp, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    if not has_openmp:
        monkeypatch.setattr(threads, "_openmp", lambda: None)
    done, workers = [], set()

    def work(first, last):
        time.sleep(0.005)
        done.extend(range(first, last))
        workers.add(threading.get_native_id())

    threads.share(100, work)
    assert sorted(done) == list(range(100))
    assert len(workers) > 1
    with pytest.raises(KeyboardInterrupt):
        threads.share(100, mock.Mock(side_effect=KeyboardInterrupt))


@pytest.mark.parametrize("shape", [(0, 3), (5, 3), (3, 1000, 1001)])
@pytest.mark.parametrize("dtype", [torch.bool, torch.float32])
def test_large_zeros_are_ordinary_zeros(shape, dtype):
    found = large_zeros(torch.ones(1, dtype=dtype), *shape)
    assert (found.shape, found.dtype, found.is_contiguous()) == (shape, dtype, True)
    assert not found.any()
    assert found.untyped_storage().nbytes() == found.nbytes


def test_only_large_plain_work_without_gradients_gets_a_kernel(monkeypatch):
    monkeypatch.delenv("OLFNET_KERNELS", raising=False)
    plain, learning = torch.ones(3), torch.ones(3, requires_grad=True)
    assert use_kernel(1.0, plain)
    assert not use_kernel(0.001, plain)
    for other in (learning, plain.to("meta"), plain.half(), plain.bfloat16(), plain.to_sparse()):
        assert not use_kernel(1.0, plain, other)
    with torch.no_grad():
        assert use_kernel(1.0, learning)
    assert not torch.vmap(lambda x: x * use_kernel(1.0, x))(plain).any()
    for choice, seconds in (("always", 0.0), ("never", 1.0)):
        monkeypatch.setenv("OLFNET_KERNELS", choice)
        assert use_kernel(seconds, plain) == (choice == "always")
    monkeypatch.setenv("OLFNET_KERNELS", "1")
    with pytest.raises(InputError, match="OLFNET_KERNELS must be auto or always or never"):
        use_kernel(1.0, plain)


def test_without_numba_torch_does_the_work_and_says_so_once(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "numba", None)
    caplog.set_level(logging.INFO, "olfnet")
    kernels._numba.cache_clear()
    try:
        assert not any(use_kernel(1.0, torch.ones(3)) for _ in range(2))
    finally:
        kernels._numba.cache_clear()
    assert caplog.text.count("extra 'fast'") == 1


def test_imports_and_small_jobs_do_not_load_numba():
    program = """
import sys, torch
from olfnet.circuit import AdaptiveORN
from olfnet.decoding import estimate_by_elimination
rate = AdaptiveORN(torch.rand(50, 20), 0.0).simulate(torch.rand(4, 1000, 20), 0.002).rate
estimate_by_elimination(torch.rand(50, 20), rate[0, :10], d=0)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
