import shutil

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mibuilder
from mibuilder.bridges import streaming
from tests.support.registry import serving

EVERYTHING = {"split": "all", "config": "unpruned"}


@pytest.fixture(autouse=True)
def _small_buffer(monkeypatch):
    monkeypatch.setattr(streaming, "BUFFER_BYTES", 30 * 19 * 160 * 4)


def ids(loader):
    return [id for batch in loader for id in batch["id"]]


def test_unshuffled_batches_equal_those_from_disk(pruned):
    options = {"batch_size": 20, "metadata": True, "microvolts": True, **EVERYTHING}
    loaders = [mibuilder.to_loader(pruned, streaming=mode, **options) for mode in (True, False)]
    for ours, theirs in zip(*loaders, strict=True):
        assert list(ours) == list(theirs)
        for name, values in theirs.items():
            np.testing.assert_array_equal(ours[name], values)


@pytest.mark.parametrize(("ranks", "workers"), [(1, 0), (5, 0), (2, 2)])
def test_ranks_and_workers_see_each_row_once_with_its_own_signal(
    ranks, workers, pruned, monkeypatch
):
    monkeypatch.setattr(streaming, "_SPAN_TO_FOOTER", 0)
    X, y, table = mibuilder.to_arrays(pruned, metadata=True, **EVERYTHING)
    options = {"batch_size": 19, "shuffle": True, "num_workers": workers, **EVERYTHING}
    loader = mibuilder.to_loader(pruned, streaming=True, **options)
    monkeypatch.setattr(torch.distributed, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.distributed, "get_world_size", lambda: ranks)
    seen, counts = [], set()
    for rank in range(ranks):
        monkeypatch.setattr(torch.distributed, "get_rank", lambda rank=rank: rank)
        batches = list(loader)
        counts |= {len(batches), len(loader)}
        seen += batches
    numbers = [table["id"].tolist().index(id) for id in ids(seen)]
    assert sorted(numbers) == list(range(96)) != numbers
    assert len(counts) == 1
    np.testing.assert_array_equal(torch.cat([batch["eeg"] for batch in seen]), X[numbers])
    np.testing.assert_array_equal(torch.cat([batch["label"] for batch in seen]), y[numbers])


@pytest.mark.parametrize("workers", [{}, {"num_workers": 1, "persistent_workers": True}])
def test_each_epoch_has_a_new_order_that_the_seed_repeats(workers, plain):
    def epochs():
        torch.manual_seed(0)
        loader = mibuilder.to_loader(plain, streaming=True, shuffle=True, **workers)
        return ids(loader), ids(loader)

    first, second = epochs()
    assert first != second
    assert epochs() == (first, second)


def test_a_batch_mixes_subjects_even_if_one_subjects_file_would_fill_the_buffer(plain, monkeypatch):
    monkeypatch.setattr(streaming, "BUFFER_BYTES", 32 * 19 * 160 * 4)
    monkeypatch.setattr(streaming, "_SPAN_TO_FOOTER", 0)
    torch.manual_seed(0)
    loader = mibuilder.to_loader(plain, streaming=True, shuffle=True, batch_size=32)
    epochs = [list(loader) for _ in range(3)]
    assert all(sorted(ids(one)) == sorted(ids(mibuilder.to_loader(plain))) for one in epochs)
    batches = [batch for one in epochs for batch in one]
    assert np.mean([len(set(batch["subject"])) for batch in batches]) > 2
    assert len({frozenset(batch["id"]) for batch in batches}) > 3


@pytest.mark.parametrize(("rows", "size", "advice"), [(7, 1, "drop_last"), (2, 8, "fewer ranks")])
@pytest.mark.parametrize("rank", range(3))
def test_every_rank_refuses_shares_that_would_hang_training(rows, size, advice, rank):
    with pytest.raises(mibuilder.InputError, match=advice):
        streaming.batch_sizes(rows, rank, 3, size, drop_last=False)
    assert streaming.batch_sizes(7, rank, 3, 1, drop_last=True) == [1, 1]


@given(st.integers(8, 300), st.integers(1, 8), st.integers(2, 20), st.booleans())
def test_every_rank_has_as_many_batches(rows, ranks, size, drop_last):
    shares = [streaming.batch_sizes(rows, rank, ranks, size, drop_last) for rank in range(ranks)]
    sizes = [one for share in shares for one in share]
    assert len(set(map(len, shares))) == 1
    assert all(one == size if drop_last else 0 < one <= size for one in sizes)
    assert 0 <= rows - sum(sizes) < (size * ranks if drop_last else 1)


def test_a_served_dataset_streams_into_workers_and_no_shard_is_kept(plain, tmp_path):
    shutil.copytree(plain, tmp_path / "root/lab/set")
    home = tmp_path / "reader"
    with serving(tmp_path / "root") as registry, registry.clients(home).in_process():
        loader = mibuilder.to_loader("lab/set", streaming=True, batch_size=8, num_workers=2)
        assert sorted(ids(loader)) == sorted(ids(mibuilder.to_loader(plain)))
    assert list(home.rglob("build.json"))
    assert not list(home.rglob("*.parquet"))
