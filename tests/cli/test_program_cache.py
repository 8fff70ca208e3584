"""The command's cache of compiled programs."""

import os
import subprocess
import sys

import pytest

from bayes_posi.cli import program_cache
from bayes_posi.cli.program_cache import VARIABLE, checked_folder, seal

posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="it needs POSIX permissions")


@pytest.fixture
def base(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_only_sound_and_recent_programs_are_kept(base, monkeypatch):
    folder = checked_folder()
    for age, name in enumerate(("sound", "damaged", "old")):
        (folder / name).write_bytes(b"0123456789")
        os.utime(folder / name, (100 - age, 100 - age))
    seal(folder)
    (folder / "damaged").write_bytes(b"0123456780")
    (folder / "unfinished").write_bytes(b"01")
    monkeypatch.setattr(program_cache, "_MOST_BYTES", 25)
    assert {path.stem for path in checked_folder().iterdir()} == {"sound"}


@posix
def test_a_folder_that_others_could_write_to_is_not_used(base):
    folder = checked_folder()
    assert folder.stat().st_mode & 0o777 == 0o700
    for path in (folder, base):
        path.chmod(0o777)
        assert checked_folder() is None
        path.chmod(0o700)
    assert checked_folder() == folder
    folder.rename(base / "elsewhere")
    folder.symlink_to(base / "elsewhere")
    assert checked_folder() is None


def test_it_can_be_turned_off_or_be_impossible(base, monkeypatch):
    base.write_text("a file")
    assert checked_folder() is None
    monkeypatch.setenv(VARIABLE, "off")
    assert checked_folder() is None


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_damage_changes_no_answer(base):
    def run():
        command = [sys.executable, "-m", "bayes_posi", "demo", "--method", "calibrated"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        return done.stdout, done.stderr.count(b"cache")

    def programs():
        return {path: path.stat().st_mtime_ns for path in base.glob("*/*-cache")}

    first, made = run(), programs()
    assert made
    assert run() == first
    assert programs() == made
    for path in made:
        path.write_bytes(path.read_bytes()[:100])
    assert run() == first
    assert all(path.stat().st_size > 100 for path in programs())
    # JAX's own entry outlives ours, as after an upgrade. Ours must not be made from it.
    (ours,) = base.glob("*/run_sweeps-*-cache")
    ours.unlink()
    assert run() == first
    assert ours.exists()
    assert run() == first
