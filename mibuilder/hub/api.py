"""`mibuilder.publish`."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mibuilder.core.errors import InputError, explaining_system_faults
from mibuilder.core.files import expanded
from mibuilder.core.formatting import columns, counted, size
from mibuilder.core.progress import Progress
from mibuilder.core.settings import PathLike
from mibuilder.decoding.checkpoint import CONFIG
from mibuilder.hub import remote_state
from mibuilder.hub.addresses import MOST_FILES, page_of, require_repository, tag_of
from mibuilder.hub.bundle import Bundle, bundle_of, dataset_beside
from mibuilder.hub.client import Remote
from mibuilder.hub.merging.corpus import merged
from mibuilder.hub.signal_free.card import replay_command
from mibuilder.hub.upload import Upload
from mibuilder.store.record import CARD, RECORD, RELEASE, read_release


@dataclass(frozen=True)
class Published:
    """A release on the Hub, or what a dry run would send. Print it for a summary."""

    repo: str | None
    """The repository, as `org/name`. None after a dry run that named none."""
    tag: str
    """The version's tag, such as `v1.0.0`."""
    commit: str | None
    """The hash of the tagged commit. None after a dry run."""
    files: tuple[str, ...] = field(repr=False)
    """The names of all files of the release."""
    uploaded: tuple[str, ...] = field(repr=False)
    """The files that this call added to the repository or changed there."""
    notes: tuple[str, ...] = field(repr=False)
    """Licence terms that apply to the release's users, and any warnings."""
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


def publish(
    folder: PathLike,
    repo: str | None = None,
    *,
    private: bool = False,
    recipe_only: bool = False,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Published:
    """Verify a dataset or a checkpoint, upload it to the Hugging Face Hub, and tag its version.

    The tag is the recipe's version, such as `v1.0.0`, and its content never changes afterwards.
    After an interruption, call this again: it sends only what is missing. If the Hub's hourly limit
    on commits is reached, it waits and then continues. It needs a token with write access, from
    `HF_TOKEN` or `hf auth login`.

    Args:
        folder: A folder that `build` or `train` wrote.
        repo: The repository, as `org/name`. It is created if it does not exist. It may be left out
            only in a dry run.
        private: Create the repository as private. Fail if it already exists and is public.
        recipe_only: Publish no signals, only the recipe, the files' hashes and the record of what
            was kept and dropped. Others can then rebuild the dataset from their own recordings.
        dry_run: Only list the files that would be published. This needs no token and no network.
        progress: A function to call with a stage's name, the number of items done, and their total.

    Returns:
        The repository, tag, commit and files of the release. Print it for a summary.

    Raises:
        InputError: The folder fails verification, a licence forbids publishing it, the token is
            refused, or this version is already published with other content.
        BuildError: The upload failed. Calling again resumes it.
    """
    if repo is not None:
        require_repository(repo)
    elif not dry_run:
        raise InputError("Name the repository with --repo ORG/NAME, or use --dry-run.")
    with explaining_system_faults("release", "call"), tempfile.TemporaryDirectory() as scratch:
        bundle = bundle_of(expanded(folder), repo, recipe_only, Path(scratch))
        if dry_run or repo is None:
            return _rehearsed(_for_the_hub(bundle, Path(scratch), progress), repo, private)
        with _without_client_bars():
            return _released(bundle, repo, private, Path(scratch), progress)


def _for_the_hub(bundle: Bundle, scratch: Path, progress: Progress | None) -> Bundle:
    bundle = merged(bundle, scratch, progress)
    if len(bundle.hashes) >= MOST_FILES:
        raise InputError(
            f"{bundle.folder} makes {len(bundle.hashes):,} files, and a repository takes fewer "
            f"than {MOST_FILES:,}. Build it in parts with --subjects."
        )
    return bundle


def _released(
    bundle: Bundle, repo: str, private: bool, scratch: Path, progress: Progress | None
) -> Published:
    tag, remote = tag_of(bundle.version), Remote(repo, bundle.kind, progress)
    head = remote.find("main")
    tagged = remote.find(tag) if head else None
    published = remote_state.standing_at(remote, tagged.commit) if tagged else None
    # An earlier mibuilder may have published this version without merging its shards.
    if not published or published.is_merged:
        bundle = _for_the_hub(bundle, scratch, progress)
    head = head or remote.create(private)
    if private and head.is_private is False:
        raise InputError(
            f"{repo} exists and is public, but you gave --private. Make it private in its "
            "settings on the Hub, or name another --repo."
        )
    where = f"{repo} (private)" if head.is_private else repo
    notes = [*bundle.notes, *_doubts(bundle, repo, progress)]
    if private and head.is_private is None:
        notes.append(f"The Hub does not say whether {repo} is private. Check that there.")
    if published:
        remote_state.require_same(remote, published, bundle)
        said = f"{_title(bundle)} is already published as {tag} of {where}. Nothing changed."
        return _result(bundle, repo, published.commit, [], said, notes)
    before = remote_state.standing_at(remote, head.commit)
    remote_state.require_ours(remote, before)
    remote_state.require_newest(remote, before, bundle)
    if bundle.record == RELEASE and before.record and before.record.file == RECORD:
        notes.append(f"Earlier revisions of {repo} still hold signals.")
    upload = Upload(remote, before, bundle, progress)
    sent = _amount(bundle, upload.added)
    commit = _tagged(remote, upload.run(), bundle)
    said = (
        f"Published {_title(bundle)} as {tag} of {where}: {sent} added, "
        f"{len(bundle.hashes) - len(upload.added):,} unchanged, {len(upload.removed):,} removed."
    )
    return _result(bundle, repo, commit, upload.added, said, notes)


def _tagged(remote: Remote, commit: str, bundle: Bundle) -> str:
    """Tag a commit. Fail if somebody has meanwhile used the tag for other content."""
    tag = tag_of(bundle.version)
    remote.tag(commit, tag)
    tagged = remote.find(tag)
    if tagged and tagged.commit != commit:
        remote_state.require_same(remote, remote_state.standing_at(remote, tagged.commit), bundle)
        return tagged.commit
    return commit


def _doubts(bundle: Bundle, repo: str, progress: Progress | None) -> Iterator[str]:
    if not (dataset := bundle.trained_on):
        return
    remote = Remote(dataset_beside(repo, dataset), "dataset", progress)
    try:
        doubt = remote_state.doubt_about(remote, dataset)
    except InputError:  # the token may have access to the model's repository only
        doubt = (
            f"The card links {remote.name}, which this token may not read. So it was not checked "
            "against the model's training data."
        )
    if doubt:
        yield doubt


def _rehearsed(bundle: Bundle, repo: str | None, private: bool) -> Published:
    tag, names = tag_of(bundle.version), sorted(bundle.hashes)
    where = f"{repo or 'the repository that --repo names'}{' (private)' * private}"
    lines = [
        f"Would publish {_title(bundle)} as {tag} of {where}: {_amount(bundle, names)}.",
        "",
        *columns([[name, size(bundle.size(name))] for name in names]),
        "",
        *bundle.notes,
        "Nothing was sent. Files that the Hub already has would be skipped.",
    ]
    return Published(repo, tag, None, tuple(names), (), tuple(bundle.notes), "\n".join(lines))


def _result(
    bundle: Bundle, repo: str, commit: str, uploaded: Sequence[str], said: str, notes: Sequence[str]
) -> Published:
    tag = tag_of(bundle.version)
    use = _use(bundle, repo, tag)
    text = "\n".join([said, *notes, "", page_of(repo, bundle.kind, tag), f"Use it with: {use}"])
    files = tuple(sorted(bundle.hashes))
    return Published(repo, tag, commit, files, tuple(sorted(uploaded)), tuple(notes), text)


def _use(bundle: Bundle, repo: str, tag: str) -> str:
    if bundle.record == RELEASE:
        return replay_command(read_release(bundle.paths[RELEASE].parent), repo)
    if bundle.record == CONFIG:
        return f"mibuilder predict {repo}@{tag} FILE..."
    return f'load_dataset("{repo}", revision="{tag}")'


def _title(bundle: Bundle) -> str:
    signal_free = bundle.record == RELEASE
    return f"{bundle.name} {bundle.version}{' without signals' * signal_free}"


def _amount(bundle: Bundle, names: Sequence[str]) -> str:
    return f"{counted(len(names), 'file')} ({size(sum(map(bundle.size, names)))})"


@contextmanager
def _without_client_bars() -> Iterator[None]:
    """Hide huggingface_hub's progress bar for each file, which would overwrite ours."""
    from huggingface_hub import constants, utils

    if utils.are_progress_bars_disabled() or constants.HF_HUB_DISABLE_PROGRESS_BARS is not None:
        yield
        return
    utils.disable_progress_bars()
    try:
        yield
    finally:
        utils.enable_progress_bars()


def publish_page(organisation: str, page: str, private: bool) -> bool:
    """Publish the Markdown `page` as the organisation's page. Return False if it is unchanged."""
    remote = Remote(f"{organisation}/README", "space", None)
    head = remote.find("main") or remote.create(private)
    if CARD in remote.files(head.commit) and remote.read(head.commit, CARD) == page.encode():
        return False
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, CARD)).write_bytes(page.encode())
        added = remote.store([CARD], lambda name: path)
        remote.commit(head.commit, "List the datasets", added.values(), [])
    return True
