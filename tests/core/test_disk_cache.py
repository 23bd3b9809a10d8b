"""A machine compiles a kernel once, and no state of the cache changes an answer."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sparksketch

# It calls the kernel until the compiled one has answered, or for as many rounds as it is told.
PROGRAM = """
import sys, time
import numpy as np
from sparksketch import kernels
from sparksketch.kernels.compiled_sketches import checksum as loop

kernels.dispatch._SECONDS_FOR_ANOTHER = kernels.dispatch._SHORT_JOB_SECONDS = -1
numbers = np.arange(2_000_000)
for _ in range(int(sys.argv[1])):
    print(kernels.checksum(numbers.view(np.uint64), numbers), file=sys.stderr)
    if loop._compiled:
        break
    time.sleep(0.1)
stats = loop._compiled and loop._compiled.stats
print("portable" if not stats else "compiled" if stats.cache_misses else "loaded")
"""
ANSWER = str(sum(np.arange(2_000_000, dtype=object) ** 2))


def start(cache, rounds=600, **options):
    variables = {name: value for name, value in os.environ.items() if name != "SPARKSKETCH_KERNELS"}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM, str(rounds)],
        env=variables | {"NUMBA_CACHE_DIR": str(cache)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def outcome(process):
    how, answers = process.communicate(timeout=120)
    assert set(answers.splitlines()) == {ANSWER}
    return how.strip()


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache that three processes began to fill together, and what each of them did."""
    folder = tmp_path_factory.mktemp("cache")
    return folder, [outcome(process) for process in [start(folder) for _ in range(3)]]


@pytest.fixture
def cache(filled, tmp_path):
    return shutil.copytree(filled[0], tmp_path / "cache")


def test_processes_that_start_together_compile_once(filled):
    assert sorted(filled[1]) == ["compiled", "loaded", "loaded"]


def test_no_process_waits_for_another(cache):
    [path] = cache.rglob("*.lock")
    with path.open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert outcome(start(cache, rounds=2)) == "portable"


def test_machine_code_that_is_damaged_is_replaced(cache):
    [path] = cache.rglob("*.nbc")
    content = bytearray(path.read_bytes())
    content[content.index(b"\x7fELF") + 100 if sys.platform == "linux" else 1000] ^= 0xFF
    path.write_bytes(content)
    assert outcome(start(cache)) == "compiled"
    assert outcome(start(cache)) == "loaded"


@pytest.mark.thorough
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.lock"])
def test_a_file_that_is_cut_short(cache, pattern):
    [path] = cache.rglob(pattern)
    path.write_bytes(path.read_bytes()[:20])
    assert outcome(start(cache)) == "compiled"


def test_a_folder_that_cannot_be_written(cache):
    [path] = cache.rglob("*.lock")
    path.unlink()
    path.mkdir()  # permissions would not stop root
    assert outcome(start(cache)) == "compiled"


@pytest.mark.thorough
def test_a_formula_that_changes_in_another_file(tmp_path):
    copy = shutil.copytree(Path(sparksketch.__file__).parent, tmp_path / "sparksketch")
    assert outcome(start(tmp_path / "cache", cwd=tmp_path)) == "compiled"
    assert outcome(start(tmp_path / "cache", cwd=tmp_path)) == "loaded"
    with (copy / "kernels" / "families.py").open("a") as file:
        file.write("\n")
    assert outcome(start(tmp_path / "cache", cwd=tmp_path)) == "compiled"
