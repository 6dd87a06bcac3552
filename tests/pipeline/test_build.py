import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import mibuilder
from mibuilder.core.errors import BuildError, InputError
from mibuilder.pipeline.worker import stream as spool
from tests.support import commands
from tests.support.lab import build, contents, flip_a_byte, names_in
from tests.support.loading import rows
from tests.support.recordings import noise, write_edf, write_recipe

OUT = Path("out")


def test_bytes_do_not_depend_on_where_data_cache_and_folder_lie(lab, tmp_path):
    moved = shutil.copytree(lab.parent / "recordings", tmp_path / "elsewhere")
    other = build(lab, "deep/er/other", data=moved, cache="another")
    assert other.cleaned == 3
    assert contents(other.path) == contents(build(lab).path)


def test_a_folder_among_the_recordings_does_not_count_its_own_files(lab):
    out = lab.parent / "recordings" / "clean-mi" / "lab"
    first = contents(build(lab, out).path)
    assert contents(build(lab, out).path) == first


def test_shards_are_linked_from_the_cache_and_copied_where_links_fail(lab, monkeypatch):
    linked = build(lab).path
    assert next(linked.glob("data/test/*")).stat().st_nlink == 2

    def refuse(*_):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    monkeypatch.setattr(os, "link", refuse)
    assert contents(build(lab, "copied").path) == contents(linked)


def test_an_unchanged_rebuild_leaves_the_folder_alone(lab):
    first = build(lab)
    inode = OUT.stat().st_ino
    again = build(lab)
    assert (first.cleaned, again.cleaned, OUT.stat().st_ino) == (3, 0, inode)
    assert str(again) == str(first)


def test_builds_import_only_what_they_need(lab):
    heavy = {"pyarrow", "pandas", "scipy", "mne", "datasets"}
    heavy |= {f"mibuilder.formats.{name}" for name in ("gdf", "csv.recording", "xdf")}
    prelude = (
        f"import atexit, sys\natexit.register(lambda: print(sorted({heavy} & set(sys.modules))))"
    )
    arguments = (
        "build",
        lab,
        "--workers",
        1,
        "--set",
        "cleaning=clean-mi@1",
        "--set",
        "curation=clean-mi@1",
    )
    assert commands.run(*arguments, prelude=prelude).stdout.endswith("\n['pyarrow']\n")
    assert commands.run(*arguments, prelude=prelude).stdout.endswith("\n[]\n")


@pytest.mark.parametrize(
    ("change", "cleaned"),
    [
        ({"set": ["curation=none"]}, 0),
        ({"set": ["splits=none"]}, 0),
        ({"set": ["source.license=cc0-1.0"]}, 0),
        ({"subjects": "B,C"}, 0),
        ({"set": ["cleaning.bandpass.low=4"]}, 3),
        ({"set": ["source.labels={T1: right_hand, T2: left_hand}"]}, 3),
        ({"labels": "right_hand"}, 3),
    ],
    ids=str,
)
def test_a_change_cleans_only_what_it_touches_and_equals_a_cold_build(lab, change, cleaned):
    before = contents(build(lab).path)
    assert build(lab, **change).cleaned == cleaned
    assert before != contents(OUT) == contents(build(lab, "cold", cache="empty", **change).path)


def test_a_changed_input_is_noticed_although_its_size_and_date_are_the_same(lab, monkeypatch):
    monkeypatch.setattr("mibuilder.pipeline.cache.store._SETTLED_NANOSECONDS", 0)
    build(lab)
    file = lab.parent / "recordings/C/1_1.edf"
    before = file.stat()
    file.write_bytes(file.with_name("2_1.edf").read_bytes())
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    assert build(lab).cleaned == 1
    assert contents(OUT) == contents(build(lab, "cold", cache="empty").path)


@pytest.mark.parametrize("damage", [flip_a_byte, Path.unlink])
def test_each_damaged_output_is_made_again(lab, damage):
    expected = contents(build(lab).path)
    for name in expected.keys() - {"build.json"}:
        damage(OUT / name)
        assert contents(build(lab).path) == expected, name


def test_trials_that_spill_to_disk_give_the_same_bytes(lab, monkeypatch):
    expected, spills, open_file = contents(build(lab).path), [], spool.TemporaryFile
    monkeypatch.setattr(
        spool, "TemporaryFile", lambda dir: spills.append(dir) or open_file(dir=dir)
    )
    for limit in (0, 400_000):  # nothing fits; one recording of two does
        monkeypatch.setattr(spool, "MEMORY_BYTES", limit)
        spills.clear()
        assert contents(build(lab, f"out-{limit}", cache=f"cache-{limit}").path) == expected
        assert spills


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("loses", "do not add up: files-A/1/1/t3000"),
        ("keeps what it drops", "do not add up"),
        ("invents", "do not add up"),
        ("relabels", "a different label"),
        ("overflows", "not finite"),
    ],
)
def test_a_faulty_step_fails_the_build_and_is_not_cached(faulty, monkeypatch, fault, message):
    monkeypatch.setenv("FAULT", fault)
    with pytest.raises(BuildError, match=message):
        build(faulty)
    assert not names_in()
    monkeypatch.delenv("FAULT")
    assert build(faulty).kept == 36


def test_scores_that_are_not_finite_are_stored(faulty, monkeypatch):
    monkeypatch.setenv("FAULT", "scores oddly")
    first, second, third, *_ = rows(build(faulty).path, "trials")
    assert np.isnan(first["odd"])
    assert (second["odd"], third["odd"]) == (np.inf, None)


def test_strict_refuses_a_broken_recording_whether_or_not_it_is_built_already(lab):
    assert build(lab, "whole", strict=True).kept == 29
    (lab.parent / "recordings/C/2_1.edf").write_bytes(b"")
    with pytest.raises(InputError, match=r"C/2_1\.edf is broken"):
        build(lab, strict=True)
    assert not OUT.exists()
    assert build(lab).kept == 23
    before = contents(OUT)
    with pytest.raises(InputError, match=r"C/2_1\.edf is broken"):
        build(lab, strict=True)
    assert contents(OUT) == before


def test_a_build_that_keeps_nothing_names_the_commonest_reason(lab):
    before = contents(build(lab).path)
    first, *others = sorted(lab.parent.rglob("*.edf"))
    first.write_bytes(b"")
    for file in others:
        write_edf(file, cues=[])
    result = commands.run("build", lab, "--out", OUT, "--workers", 1)
    (message,) = commands.messages(result)
    assert result.returncode == 2
    assert "no_cues, for 5 of 6 recordings" in message
    assert contents(OUT) == before


def test_curation_that_leaves_nothing_is_named(lab):
    with pytest.raises(InputError, match="`drop` excludes 11 rows"):
        build(lab, "new/out", subjects="A", set={"curation.drop.subjects": ["A"]})
    assert not names_in()


def test_a_file_name_that_is_not_utf8_is_refused(lab):
    write_edf(lab.parent / "recordings" / "A" / os.fsdecode(b"3_caf\xe9.edf"))
    with pytest.raises(InputError, match="UTF-8"):
        build(lab)


@pytest.mark.parametrize(("rate", "resampled"), [(160, 160), (1000, 100)])
def test_a_dry_run_writes_nothing_and_estimates_local_files(tmp_path, rate, resampled):
    file = write_edf(tmp_path / "recordings/A/1.edf", noise(rate=rate), rate)
    recipe = write_recipe(tmp_path, [{"resample": {"rate": resampled}}, "trials"])
    before = sorted(tmp_path.rglob("*"))
    estimate = build(recipe, dry_run=True)
    assert sorted(tmp_path.rglob("*")) == before
    assert (estimate.files, estimate.download_bytes) == ((file,), 0)
    assert 0.8 < estimate.dataset_bytes / disk_use(build(recipe).path) < 2.5


def test_a_dry_run_estimates_a_known_source_closely(demo):
    estimate = mibuilder.build("demo", dry_run=True)
    assert estimate.dataset_bytes == pytest.approx(disk_use(demo), rel=0.2)


def disk_use(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
