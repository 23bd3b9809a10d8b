"""The package, installed outside the checkout."""

import shutil
import sys
from pathlib import Path

import pytest

import sparksketch as ss
from tests.deployment.support import ROOT, SITE_PACKAGES, counts_in, new_python, run, snapshot

pytestmark = pytest.mark.deployment


@pytest.fixture
def wheel(dist):
    [path] = dist.glob("sparksketch-*-py3-none-any.whl")
    return path


@pytest.fixture
def git_url(tmp_path_factory):
    folder = snapshot(tmp_path_factory.mktemp("repository"))
    git = "git", "-c", "user.name=Test", "-c", "user.email=test@example.org"
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Snapshot"]):
        run(*git, *step, cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("origin", ["wheel", "git_url"])
def test_the_installed_package_runs_the_main_job(request, visits, tmp_path, origin):
    # The dependencies are lent, to save time, but no part of the editable install is.
    python = new_python(tmp_path / "venv", lend=lambda name: "sparksketch" not in name)
    pip = sys.executable, "-m", "pip", "--python", python
    run(*pip, "install", "--no-deps", request.getfixturevalue(origin), cwd=tmp_path)

    home = run(python, "-c", "import sparksketch; print(sparksketch.__file__)", cwd=tmp_path)
    assert Path(home.strip()).is_relative_to(tmp_path)
    assert run(python.with_name("sparksketch"), "--version", cwd=tmp_path) == f"{ss.__version__}\n"
    output = run(
        SITE_PACKAGES / "pyspark" / "bin" / "spark-submit",
        *("--properties-file", shutil.copy(ROOT / "conf" / "local.conf", tmp_path)),
        *(shutil.copy(ROOT / "jobs" / "heavy_hitters.py", tmp_path), visits.parquet),
        *("--key", "url", "--phi", "0.01", "--json"),
        cwd=tmp_path,
        SPARK_HOME=str(SITE_PACKAGES / "pyspark"),
        PYSPARK_PYTHON=str(python),
    )
    assert counts_in(output) == visits.heavy
