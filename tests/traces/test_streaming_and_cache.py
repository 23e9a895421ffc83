import os
import subprocess
import sys
import tracemalloc

import pytest
from traces.forms import FORMS, ROWS, table

from gym_cv2x.traces import cache, load_trace, reading
from gym_cv2x.traces.formats import opening


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GYM_CV2X_CACHE", str(tmp_path))
    return tmp_path / "traces"


@pytest.fixture
def parses(monkeypatch):
    """The files that were parsed, and not taken from a cache."""
    paths, read_file = [], reading.read_file
    monkeypatch.setattr(reading, "read_file", lambda p, *a: paths.append(p) or read_file(p, *a))
    return paths


def load_as_new_process(path, **options):
    cache._in_memory.clear()
    return load_trace(path, **options)


def test_each_cut_is_parsed_once(write, parses):
    path = write(table(ROWS))
    trace = load_trace(path)
    assert load_trace(path) is trace
    from_disk = load_as_new_process(path)
    assert (from_disk, from_disk.describe(), len(parses)) == (trace, trace.describe(), 1)
    assert (load_trace(path, end_s=25200).n_records, len(parses)) == (3, 2)


def test_a_change_is_seen_even_with_the_same_size_and_date(write):
    path = write("0 a 500 1\n")
    before = path.stat()
    assert load_trace(path).extent_m[0] == 500
    path.write_text("0 a 600 1\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert load_trace(path).extent_m[0] == 600


@pytest.mark.parametrize(
    "damage",
    [lambda saved: b"", lambda saved: saved[:-50], lambda saved: saved.replace(b"car", b"cab")],
)
def test_a_damaged_copy_is_made_again(write, folder, parses, damage):
    path = write(table(ROWS))
    trace = load_trace(path)
    (saved,) = folder.iterdir()
    saved.write_bytes(damage(saved.read_bytes()))
    assert load_as_new_process(path) == load_as_new_process(path) == trace
    assert len(parses) == 2


def test_reading_needs_no_cache_folder(write, monkeypatch):
    monkeypatch.setenv("GYM_CV2X_CACHE", str(write("a file, so no folder can be made here")))
    assert load_trace(write(table(ROWS))).n_records == len(ROWS)


def test_the_cache_stays_within_its_size(write, folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES_ON_DISK", 5000)
    for _ in range(6):
        load_trace(write(table(ROWS)))
    assert 0 < sum(saved.stat().st_size for saved in folder.iterdir()) <= 5000


def test_a_worker_loads_a_cached_cut_without_importing_pandas(write):
    path = write(table(ROWS))
    trace = load_trace(path)
    script = (
        "import sys; from gym_cv2x.traces import load_trace; "
        "print(load_trace(sys.argv[1]).sha256, 'pandas' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert printed.split() == [trace.sha256, "False"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["koln", "xml", "ns-2"])
def test_memory_follows_the_cut_and_not_the_file(write, form, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_CHARACTERS", 30_000)
    monkeypatch.setattr(cache, "SAMPLED_BYTES", 1000)

    def peak_bytes(n_steps):
        rows = [(t, f"v{t // 5}.{k}", 500 + t, k) for t in range(n_steps) for k in range(50)]
        path = write(FORMS[form](rows))
        tracemalloc.start()
        try:
            assert load_trace(path, start_s=10, end_s=11).n_records == 100
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(500) < 1.5 * peak_bytes(100)


def test_progress_goes_to_standard_error_when_asked_for(write, capsys):
    load_trace(write(table(ROWS)))
    assert capsys.readouterr() == ("", "")
    load_trace(write(table(ROWS)), progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "%|" in printed.err) == ("", True)
