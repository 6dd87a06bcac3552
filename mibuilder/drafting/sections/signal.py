"""The draft's lines on the signal: channels, rates, units, mains, and what cannot be read."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from mibuilder.core.formatting import counted
from mibuilder.drafting.scan.findings import Findings, Section
from mibuilder.drafting.scan.headsets import CAPS
from mibuilder.drafting.scan.mains import decide_mains
from mibuilder.drafting.scan.recordings import Sighting
from mibuilder.drafting.sections.cleaning import SAMPLES_OF_A_TRIAL
from mibuilder.drafting.sections.quotes import comment, named, printable, quoted, shown, wrapped

_MOST_RENAMED = 300
_MOST_NAMED = 20
_WHY_LEFT_OUT = {
    "not_eeg": "not EEG",
    "ear": "at an ear",
    "bipolar": "a pair of electrodes",
    "unknown_channel": "not a 10-05 electrode name",
    "duplicate_channel": "twice in a file",
    "other_rate": "at another rate",
}
_SAID_ELSEWHERE = ("few_known_channels", "doubtful_amplitude")


def overview(findings: Findings) -> Section:
    """Say what was opened, and its rates and lengths."""
    sightings, section = findings.sightings, Section()
    sentences = []
    if findings.is_sample:
        sentences.append(
            f"{len(sightings)} of the {len(findings.folder.recordings):,} recordings were opened, "
            "and the counts that follow describe that sample."
        )
    if rates := Counter(f"{seen.rate:.5g} Hz" for seen in sightings if seen.rate):
        each = (
            f"{rate} ({count})" if len(rates) > 1 else rate for rate, count in rates.most_common()
        )
        seconds = [sum(b - a for a, b in seen.spans) for seen in sightings if seen.spans]
        length = f", and {_range(seconds)} s long" if seconds else ""
        sentences.append(f"Sampled at {named(each)}{length}.")
    section.lines = comment(" ".join(sentences))
    section.summary = wrapped(" ".join(sentences), "", "  ")
    return section


def channels(findings: Findings) -> Section:
    section = Section()
    if caps := [seen.channels for seen in findings.sightings if seen.channels]:
        names = dict.fromkeys(name for cap in caps for name in cap)
        size = f"Channels recognised: {_range(map(len, caps))}"
        section.lines += comment(f"{size} ({named(names, 70)}).")
        section.summary.append(f"{size} ({named(names, 8)}).")
    left_out: dict[str, dict[str, None]] = defaultdict(dict)
    for decision in (one for seen in findings.sightings for one in seen.decisions):
        if decision.item and decision.action == "dropped":
            left_out[decision.reason][decision.item] = None
    for reason, labels in left_out.items():
        why = _WHY_LEFT_OUT.get(reason, reason.replace("_", " "))
        section.lines += comment(f"Left out ({why}): {named(labels, _MOST_NAMED)}.")
    _add_rename(findings, section)
    return section


def _add_rename(findings: Findings, section: Section) -> None:
    labels = list(dict.fromkeys(label for seen in findings.sightings for label in seen.unresolved))
    needing = findings.needing("rename")
    if len({len(seen.unresolved) for seen in needing}) > 1 and len(needing) == len(
        findings.sightings
    ):
        section.needed.append(
            "cleaning: the files differ in their channels. In the `channels` step, list the "
            "electrodes to keep in place of `source`."
        )
    if needing and all(seen.is_array for seen in needing):
        _add_list(findings, needing, section)
        return
    if needing:
        first = needing[0]
        caps = re.findall(r"`(montage: [\w-]+)`", first.needs["rename"])
        headset = first.headset if all(seen.headset == first.headset for seen in needing) else ""
        keys = "montage or rename" if caps else "channels or rename" if headset else "rename"
        section.needed.append(
            f"{keys}: the electrodes of {findings.share(len(needing))} cannot be identified by "
            f"their names: {named(first.unresolved, 6) or 'none is marked as EEG'}."
        )
        if caps:
            section.lines += comment("NEEDED: uncomment the cap, if it is yours, or use `rename`.")
            section.lines += [f"# {cap}" for cap in caps]
        elif headset:
            section.needed[-1] += f" The recipe offers the standard cap of the {headset}."
            section.lines += comment(
                f"NEEDED: this is the standard cap of the {headset}, in the order of its channels. "
                "Uncomment it, and correct any electrode that you placed elsewhere."
            )
            section.lines.append(f"# channels: [{', '.join(CAPS[headset])}]")
        else:
            section.lines += comment(f"NEEDED for {_quoting(first, 'rename')}")
    elif labels:
        section.advised.append(f"rename: {named(labels)} will be left out, unless you name them.")
    if labels:
        section.lines += comment(
            "Uncomment `rename` and each channel to use, and write its electrode name."
        )
        section.lines += ["# rename:", *(f"#   {quoted(one)}:" for one in labels[:_MOST_RENAMED])]


def _add_list(findings: Findings, needing: Sequence[Sighting], section: Section) -> None:
    is_known = not any(seen.choices for seen in needing)
    count = f" {_range(len(seen.unresolved) for seen in needing)}" if is_known else ""
    why = (
        f"list the names of the{count} channels of {findings.share(len(needing))} in their order, "
        "in square brackets. Write AUX for a channel that is not an electrode."
    )
    section.needed.append(f"channels: {why}")
    section.lines += [*comment(f"NEEDED: {why}"), "# channels:"]


def unit(findings: Findings) -> Section:
    if not (needing := findings.needing("unit")):
        return _doubtful_unit(findings)
    fixes = {
        seen.file: found[1]
        for seen in needing
        if (found := re.search(r"`unit: (\w?V)`", seen.needs["unit"]))
    }
    # The rest of the reader's message shows the setting for one file. It is written below for all.
    seen = re.split(r"\. If its numbers", needing[0].needs["unit"])[0]
    why = f"{shown(needing[0].file)}: {seen}."
    section = Section(comment(f"NEEDED for {findings.share(len(needing))}. {why}"))
    section.needed.append(
        f"unit: the amplitude of {findings.share(len(needing))} is implausible for EEG. {why}"
    )
    has_plausible = any(
        seen.samples and seen.needs.keys().isdisjoint({"unit", "stream", "variable", "axes"})
        for seen in findings.sightings
    )
    if has_plausible:
        section.lines += comment(
            "The other files have a plausible amplitude. If these were saved in the same way, they "
            "probably hold noise or a test signal. Then set no unit, and the build drops them."
        )
    if not has_plausible and len(fixes) == len(needing) and len(set(fixes.values())) == 1:
        section.lines.append(
            f"# unit: {fixes[needing[0].file]}  # uncomment only if you know that this is the unit"
        )
    elif fixes:
        section.lines += ["# unit:", *(f"#   {quoted(file)}: {own}" for file, own in fixes.items())]
    else:
        section.lines.append("# unit:")
    return section


def _doubtful_unit(findings: Findings) -> Section:
    doubts = _flags(findings.sightings).get("doubtful_amplitude")
    if not doubts:
        return Section()
    file, detail = next(iter(doubts.items()))
    return Section(
        comment(f"{shown(file)}: {detail}."),
        advised=[f"unit: the amplitude of {findings.share(len(doubts))} is unusual for EEG."],
    )


def hints(findings: Findings) -> Section:
    """Ask for the keys that a file's reader needs."""
    section = Section()
    for key in ("rate", "stream", "variable", "axes"):
        if needing := findings.needing(key):
            section.needed.append(f"{key}: {_quoting(needing[0], key)}")
            why = f"NEEDED for {findings.share(len(needing))}. {_quoting(needing[0], key)}"
            choices = [f" {quoted(name)}" for name in needing[0].streams if key == "stream"]
            choices += [f" {value}" for value in needing[0].choices.get(key, ())]
            section.lines += [*comment(why), *(f"# {key}:{one}" for one in choices or [""])]
    lengths = [seen.samples for seen in findings.needing("rate") if seen.samples]
    if lengths and min(lengths) < SAMPLES_OF_A_TRIAL:
        section.needed.append(
            "duration: without the rate, trials and windows are drafted short. The files hold "
            f"{_range(lengths)} consecutive samples: divide that by the rate to get the longest "
            "possible duration."
        )
    return section


def mains(findings: Findings) -> Section:
    measured = decide_mains(seen.mains for seen in findings.sightings if seen.is_measured)
    bids = findings.folder.bids
    if bids and bids.mains:
        values = bids.mains if isinstance(bids.mains, tuple) else (bids.mains,)
        stated = " and ".join(f"{value:g}" for value in values)
        line = f"mains: {stated}  # as the sidecars say"
        section = Section([line] * (len(values) == 1), [f"Mains: {stated} Hz, from the sidecars."])
        if measured.hertz and measured.hertz not in values:
            doubt = f"the sidecars say {stated} Hz, but {measured.hertz} Hz has {measured.why}"
            section.lines += comment(f"Check `mains`: {doubt}.")
            section.advised.append(f"mains: {doubt}.")
        return section
    if measured.hertz:
        line = f"mains: {measured.hertz}  # from {measured.why}"
        return Section([line], [f"Mains: {measured.hertz} Hz, from {measured.why}."])
    return Section(
        [*comment(f"Not set, because {measured.why}."), "# mains:  # 50 or 60"],
        advised=[
            f"mains: not set, because {measured.why}. "
            "Only `notch`, `zapline` and `quality_gate` need it."
        ],
    )


def faults(findings: Findings) -> Section:
    section = Section()
    if broken := [seen for seen in findings.sightings if seen.fault]:
        title = f"{counted(len(broken), 'broken recording')}, which a build will drop:"
        section.lines += comment(title)
        section.summary.append(title)
        for i, seen in enumerate(broken):
            text = f"{shown(seen.file)}: {seen.fault}."
            section.lines += wrapped(text, "#   ", "#     ")
            section.summary += wrapped(text, "  ", "    ") if i < 5 else []
        if len(broken) > 5:
            section.summary.append(f"  and {len(broken) - 5} more, which the recipe names.")
        if len(broken) == len(findings.sightings):
            section.needed.append("Fix the recordings: none of those opened can be read.")
    for reason, details in _flags(findings.sightings).items():
        if reason not in _SAID_ELSEWHERE:
            file, detail = next(iter(details.items()))
            more = f" (and {len(details) - 1} more)" if len(details) > 1 else ""
            section.lines += comment(f"{shown(file)}{more}: {detail}.")
    return section


def _flags(sightings: Sequence[Sighting]) -> dict[str, dict[str, str]]:
    """Return the detail for each file, by the reason for which a build would flag it."""
    flags: dict[str, dict[str, str]] = defaultdict(dict)
    for seen in sightings:
        for decision in seen.decisions:
            if (decision.level, decision.action) == ("recording", "flagged"):
                flags[decision.reason][seen.file] = decision.detail
    return flags


def _quoting(seen: Sighting, key: str) -> str:
    return f"{shown(seen.file)}: {printable(seen.needs[key])}."


def _range(values: Iterable[float]) -> str:
    found = list(values) or [0]
    least, most = (f"{v:,.0f}" if v >= 10 else f"{v:.2g}" for v in (min(found), max(found)))
    return least if least == most else f"{least} to {most}"
