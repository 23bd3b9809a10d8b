"""The command, installed outside the checkout."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.deployment.support import ROOT, counts_in, new_python, run

pytestmark = pytest.mark.deployment


@pytest.fixture
def wheel(dist):
    [path] = dist.glob("sparksketch-*-py3-none-any.whl")
    return path


@pytest.fixture
def git_url(tmp_path_factory):
    """A repository of the project's files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    names = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in names.splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = "git", "-c", "user.name=Test", "-c", "user.email=test@example.org"
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Snapshot"]):
        run(*git, *step, cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("origin", ["wheel", "git_url"])
def test_the_installed_command_finds_heavy_hitters(request, visits, tmp_path, origin):
    # The dependencies are lent, to save time, but no part of the editable install is.
    python = new_python(tmp_path / "venv", lend=lambda name: "sparksketch" not in name)
    pip = sys.executable, "-m", "pip", "--python", python
    run(*pip, "install", "--no-deps", request.getfixturevalue(origin), cwd=tmp_path)

    home = run(python, "-c", "import sparksketch; print(sparksketch.__file__)", cwd=tmp_path)
    assert Path(home.strip()).is_relative_to(tmp_path)
    output = run(
        *(python.with_name("sparksketch"), "heavy-hitters", visits.parquet),
        *("--key", "url", "--phi", "0.01", "--json"),
        cwd=tmp_path,
    )
    assert counts_in(output) == visits.heavy
