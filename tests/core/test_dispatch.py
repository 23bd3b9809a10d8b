"""numba runs only where it loads, and fits the cap on address space. The answer is the same."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import sparksketch as ss
from sparksketch.kernels import dispatch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")

PROGRAM = """
import resource, sys
import numpy as np, psutil
import sparksketch as ss

def fill(sketch, calls):
    for _ in range(calls):
        sketch.update(np.arange(50_000))
    return sketch

fill(ss.CountMin(), 1)
ss.kernels.dispatch._SECONDS_FOR_THE_FIRST = ss.kernels.dispatch._SECONDS_FOR_ANOTHER = -1
ss.kernels.dispatch._SHORT_JOB_SECONDS = -1
{before}
cap = psutil.Process().memory_info().vms + ({spare} << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(fill(ss.CountMin(), 25).to_bytes().hex(), "sparksketch.kernels.jit" in sys.modules)
"""


def run(spare, before=""):
    """Whether numba was loaded, and the log."""
    inherited = {name: value for name, value in os.environ.items() if name != "SPARKSKETCH_KERNELS"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(spare=spare, before=before)],
        env=inherited | {"OMP_NUM_THREADS": "1"},  # as in a worker
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    stored, has_numba = done.stdout.split()
    assert ss.from_bytes(bytes.fromhex(stored)) == ss.CountMin().update(
        np.tile(np.arange(50_000), 25)
    )
    return has_numba == "True", done.stderr


@pytest.mark.parametrize("spare", [100, 200], ids=["to load", "to compile"])
def test_too_little_room(spare):
    has_numba, log = run(spare)
    assert not has_numba
    assert log.count("MiB of address space left") == 1


def test_enough_room():
    assert run(1000) == (True, "")


def test_room_that_runs_out_after_numba_has_loaded():
    has_numba, log = run(30, "ss.kernels.dispatch._compiled()")
    assert has_numba
    assert "add_to_rows is not compiled" in log


def test_a_library_that_does_not_load_for_another_reason(tmp_path):
    (tmp_path / "numba.py").write_text("import ctypes; ctypes.CDLL('libllvmlite-absent.so')")
    has_numba, log = run(1000, f"sys.path.insert(0, {str(tmp_path)!r})")
    assert not has_numba
    assert "numba cannot load: libllvmlite-absent.so" in log


@pytest.mark.parametrize(
    ("has_numba", "rows", "pause", "portable_calls"),
    [(False, 10**6, 0, 4), (False, 10, 0, 8), (True, 10, 0, 1), (True, 10, 1, 5)],
    ids=["the first", "few rows", "a major one", "a minor one"],
)
def test_when_a_kernel_is_compiled(monkeypatch, has_numba, rows, pause, portable_calls):
    clock = SimpleNamespace(now=0, perf_counter=lambda: clock.now)
    modules = {"sparksketch.kernels.jit": None} if has_numba else {}
    monkeypatch.delenv("SPARKSKETCH_KERNELS", raising=False)
    monkeypatch.setattr(dispatch, "time", clock)
    monkeypatch.setattr(dispatch, "sys", SimpleNamespace(modules=modules))
    monkeypatch.setattr(dispatch, "_first_use", lambda: 0)
    monkeypatch.setattr(dispatch, "_compiled_kernel", lambda name: lambda _: "compiled")

    def portable(_):
        clock.now += 0.25
        return "portable"

    kernel, answers = dispatch.dispatched(portable), []
    for _ in range(8):
        answers.append(kernel(range(rows)))
        clock.now += pause if answers[-1] == "portable" else 0.5  # the job's other work
    assert answers == ["portable"] * portable_calls + ["compiled"] * (8 - portable_calls)


def test_numba_turned_off():
    program = "import sparksketch as s; print(s.CountMin().update(['a'] * 1_100_000).total)"
    eager = "from sparksketch.kernels import dispatch; dispatch._SECONDS_FOR_THE_FIRST = -1; "
    program, variables = eager + program, os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", program], env=variables) == b"1100000\n"
