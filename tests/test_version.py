import os
import runpy
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]


def version_in(folder):
    return runpy.run_path(folder / "restore/version.py")["version"]()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_version_rises_with_each_commit_and_survives_a_shallow_clone_and_an_archive(tmp_path):
    def git(*arguments, date=""):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        variables = os.environ | {"GIT_COMMITTER_DATE": date}
        subprocess.run(["git", *who, *arguments], cwd=checkout, env=variables, check=True, capture_output=True)

    (checkout := tmp_path / "checkout").joinpath("restore").mkdir(parents=True)
    source = (PROJECT / "restore/version.py").read_text().partition("_ARCHIVED = ")
    (checkout / "restore/version.py").write_text(
        "".join(source[:2]) + '"$Format:%ct$"\n' + source[2].partition("\n")[2]
    )
    shutil.copy(PROJECT / ".gitattributes", checkout)
    versions = [version_in(checkout)]
    git("init"), git("add", ".")
    for date in ("2030-01-02T03:04:05Z", "2030-01-02T03:04:05Z", "2029-01-01T00:00:00Z", "2030-02-01T12:00:00+02:00"):
        git("commit", "--allow-empty", "-m", "next", date=date)
        versions.append(version_in(checkout))
    assert versions == ["0.2.0", *(f"0.2.20300102.3040{second}" for second in (5, 6, 7)), "0.2.20300201.100000"]
    git("clone", "--depth", "1", checkout.as_uri(), tmp_path / "shallow"), git("archive", "-o", "../a.tar", "HEAD")
    with tarfile.open(tmp_path / "a.tar") as archive:
        archive.extractall(tmp_path / "archive", filter="data")
    assert version_in(tmp_path / "shallow") == version_in(tmp_path / "archive") == versions[-1]
    (tmp_path / "archive/restore/_built.py").write_text('VERSION = "0.2.1.2"\n')
    assert version_in(tmp_path / "archive") == "0.2.1.2"
