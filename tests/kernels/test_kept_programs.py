"""A new `KeptProgram` of the same function stands for a later process."""

import numpy as np
import pytest

from bayes_posi.kernels import kept_programs
from bayes_posi.kernels.kept_programs import KeptProgram


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("source", "programs"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(kept_programs, "_PACKAGE", tmp_path / "source")
    monkeypatch.setattr(KeptProgram, "folder", tmp_path / "programs")
    return tmp_path / "programs"


def is_traced(size=3, dtype=np.float32):
    traces = []

    def double(values):
        traces.append(values)
        return 2 * values

    values = np.arange(size, dtype=dtype)
    np.testing.assert_array_equal(KeptProgram(double, 0)(values.copy()), 2 * values, strict=True)
    return bool(traces)


def test_a_program_is_traced_again_only_if_it_may_differ(folder, monkeypatch):
    assert is_traced()
    assert not is_traced()
    assert is_traced(size=4)
    assert is_traced(dtype=np.int32)
    (folder.parent / "source" / "kernel.py").write_text("# a new version")
    assert is_traced()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert is_traced()
    assert not is_traced()


def test_a_damaged_file_or_a_lost_folder_costs_only_a_compilation(folder):
    assert is_traced()
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:100])
    assert is_traced()
    assert not is_traced()
    path.unlink()
    folder.rmdir()
    assert is_traced()
