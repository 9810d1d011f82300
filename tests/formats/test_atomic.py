import errno
import os
import subprocess
import sys
import threading

import pytest

from restore.errors import RestoreError
from restore.formats.atomic import atomic_write, discard_temporary

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions, links and pipes")


def write(path, content=b"new"):
    with atomic_write(path) as stream:
        stream.write(content)


def python(script, *arguments, **options):
    prelude = "import os, sys\nfrom restore.formats.atomic import *\n"
    return subprocess.run([sys.executable, "-c", prelude + script, *arguments], timeout=60, check=False, **options)


def test_the_file_appears_only_at_the_end_in_new_folders(tmp_path):
    path = tmp_path / "a/b/out.png"
    with atomic_write(path) as stream:
        stream.write(b"whole")
        stream.flush()
        assert [entry.name[0] for entry in path.parent.iterdir()] == ["."]
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == b"whole"


@pytest.mark.parametrize(
    ("failure", "seen", "message"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (BrokenPipeError(), BrokenPipeError, None),
        (OSError(errno.ENOSPC, "No space left on device"), RestoreError, "out.png: No space.*Free some"),
    ],
)
def test_a_failure_keeps_the_old_file_and_nothing_else(tmp_path, failure, seen, message):
    path = tmp_path / "out.png"
    path.write_bytes(b"old")
    with pytest.raises(seen, match=message), atomic_write(path) as stream:
        stream.write(b"half")
        raise failure
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_a_write_that_the_system_cuts_short_leaves_nothing(tmp_path):
    script = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
with atomic_write(sys.argv[1]) as stream:
    stream.write(bytes(1000))
"""
    assert b"RestoreError: cannot write" in python(script, tmp_path / "out", capture_output=True).stderr
    assert not list(tmp_path.iterdir())


def test_permissions_follow_the_umask_or_the_replaced_file(tmp_path):
    path, before = tmp_path / "out", os.umask(0o027)
    try:
        write(path)
    finally:
        os.umask(before)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o600)
    write(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_the_longest_name_works_and_a_longer_one_is_refused(tmp_path):
    write(tmp_path / ("x" * 255))
    with pytest.raises(RestoreError, match="shorter name"):
        write(tmp_path / ("x" * 256))
    assert [entry.name for entry in tmp_path.iterdir()] == ["x" * 255]


def test_a_folder_or_a_path_through_a_file_is_refused(tmp_path):
    write(tmp_path / "file")
    for path in (tmp_path, tmp_path / "file/out"):
        with pytest.raises(RestoreError, match="cannot write"):
            write(path)


def test_a_link_is_followed(tmp_path):
    write(tmp_path / "store/real", b"old")
    (tmp_path / "link").symlink_to("store/real")
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "store/real").read_bytes() == b"new"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe)
    assert os.read(reader, 10) == b"new" and pipe.is_fifo()
    os.close(reader)


def test_stdout_redirected_to_a_file_is_appended_to(tmp_path):
    log = tmp_path / "log"
    log.write_bytes(b"old ")
    with log.open("ab") as stdout:
        python("with atomic_write('/dev/stdout') as stream: stream.write(b'new')", stdout=stdout)
    assert log.read_bytes() == b"old new"


@pytest.mark.parametrize(("tidy", "left"), [(write, ["out"]), (discard_temporary, [])])
def test_what_a_killed_writer_left_is_removed(tmp_path, tidy, left):
    python("with atomic_write(sys.argv[1]): os.kill(os.getpid(), 9)", tmp_path / "out")
    assert [entry.suffix for entry in tmp_path.iterdir()] == [".tmp"]
    tidy(tmp_path / "out")
    assert [entry.name for entry in tmp_path.iterdir()] == left


def test_a_live_writer_keeps_its_file(tmp_path):
    with atomic_write(tmp_path / "out") as stream:
        discard_temporary(tmp_path / "out")
        stream.write(b"alive")
    assert (tmp_path / "out").read_bytes() == b"alive"


def test_a_leaving_process_discards_its_files_and_starts_no_more(tmp_path):
    script = """
with atomic_write(sys.argv[1] + "/first"):
    discard_unfinished()
    try:
        with atomic_write(sys.argv[1] + "/second"):
            os._exit(1)
    finally:
        os._exit(0)
"""
    assert python(script, tmp_path).returncode == 0
    assert not list(tmp_path.iterdir())


def test_rival_writers_never_mix(tmp_path):
    path, seen = tmp_path / "out", []

    def rival(letter):
        for _ in range(10):
            write(path, letter * 100_000)
            seen.append(path.read_bytes())

    rivals = [threading.Thread(target=rival, args=(letter,)) for letter in (b"a", b"b", b"c")]
    for thread in rivals:
        thread.start()
    for thread in rivals:
        thread.join()
    assert len(seen) == 30 and all(content == content[:1] * 100_000 for content in seen)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_name_that_is_taken_during_the_write_stays_taken(tmp_path, monkeypatch, has_links):
    def no_links(*paths):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", no_links)
    path = tmp_path / "a"
    with pytest.raises(RestoreError, match=r"exists.*--force"), atomic_write(path, overwrite=False) as stream:
        stream.write(b"ours")
        path.write_bytes(b"theirs")
    for name in "ab":
        with atomic_write(tmp_path / name, overwrite=False) as stream:
            stream.write(b"theirs")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"theirs"] * 2
