"""What the report costs: for a simulated corpus of 70,000 recordings, and in a real build."""

import argparse
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import measurement
import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from mibuilder.report.html.page import render_report
from mibuilder.store.record import read_record, write_record
from tests.support.browser import Browser, launched
from tests.support.tables import write_simulated_tables

# Runs a statement in the page, and waits until the browser has drawn its effect.
_TIMED = """async (statement) => {
  const started = performance.now();
  const $ = (selector) => document.querySelector(selector);
  const set = (selector, value, event) => {
    $(selector).value = value;
    $(selector).dispatchEvent(new Event(event));
  };
  STATEMENT;
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - started;
}"""
_ACTIONS = {
    "sort the subjects": "$('#subjects th:nth-child(5) button').click()",
    "search the subjects": "set('#subjects [type=search]', 's12', 'input')",
    "filter the manifest by level": "set('#by-level', 'recording', 'change')",
    "clear the filters": "$('#clear').click()",
    "search the manifest": "set('#manifest [type=search]', 's12 truncated', 'input')",
    "clear them again": "$('#clear').click()",
    "sort the manifest by place": "$('#manifest .panel th:nth-child(2) button').click()",
    "turn a page": "$('#manifest [data-step=\"1\"]').click()",
}


def _simulate(folder: Path, subjects: int, recordings: int, windows: int) -> int:
    record = write_simulated_tables(folder, subjects, recordings, windows)
    write_record(folder, record)
    return sum(outcome.count for outcome in record.counts.decisions)


def _render(folder: Path) -> tuple[float, float]:
    """Return the processor seconds, and the megabytes by which the peak memory rose."""
    record = read_record(folder)
    before, started = psutil.Process().memory_info().rss, time.process_time()
    page = render_report(folder, record, [], {})
    seconds = time.process_time() - started
    (folder / "report.html").write_text(page, encoding="utf-8")
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before) / 1e6


def large_corpus(folder: Path, recordings: int, windows: int) -> None:
    subjects = recordings * 15 // 70
    # A process each, so that the simulation's memory is not counted as the report's.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        decisions = pool.submit(_simulate, folder, subjects, recordings, windows).result()
        seconds, megabytes = pool.submit(_render, folder).result()
    size = (folder / "report.html").stat().st_size / 1e6
    print(f"Simulated: {recordings:,} recordings, {subjects:,} subjects, {decisions:,} decisions")
    print(f"  render: {seconds:.1f} s of processor, {megabytes:.0f} MB more; page: {size:.1f} MB")


def in_chromium(report: Path) -> None:
    with launched() as process:
        browser = Browser(process)
        page = browser.open(report)
        for table in ("subjects", "manifest"):
            page.wait_for_selector(f"#{table} .panel tbody tr")
        print(f"  {'load':30} {page.evaluate('performance.now()'):6.0f} ms")
        for name, statement in _ACTIONS.items():
            print(f"  {name:30} {page.evaluate(_TIMED.replace('STATEMENT', statement)):6.0f} ms")
        if browser.errors:
            raise SystemExit(f"The page failed: {browser.errors}")


def shared_build(data: Path, scratch: Path, repeats: int) -> None:
    build = [*measurement.MIBUILDER, "build", "physionetmi", *measurement.physionet_options(data)]
    print("PhysioNet subjects 1-16, cold cache: with figures and report, against --no-report")
    for title, options in (("no curation", ["--set", "curation=none"]), ("curated", [])):
        costs: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
        for _ in range(repeats):
            for report in costs:  # in turns, so that both see the same load
                own = Path(tempfile.mkdtemp(dir=scratch))
                places = ["--out", own / "out", "--cache", own / "cache"]
                before = _children_seconds()
                cost = measurement.run([*build, *options, *places, *["--no-report"] * (not report)])
                costs[report].append((cost.seconds, _children_seconds() - before))
        for index, clock in enumerate(("wall", "processor")):
            full, bare = (statistics.median(cost[index] for cost in own) for own in costs.values())
            print(
                f"  {title:12} {clock:10} {full:5.2f} s against {bare:5.2f} s: "
                f"{full - bare:+.2f} s, {full / bare:.2f} times"
            )


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=70_000)
    parser.add_argument("--windows", type=int, default=3, help="in each; some 20 decisions apiece")
    parser.add_argument("--only", choices=("corpus", "build"))
    given = measurement.arguments(parser, repeats=5)
    with tempfile.TemporaryDirectory() as name:
        if given.only != "build":
            large_corpus(Path(name), given.recordings, given.windows)
            in_chromium(Path(name) / "report.html")
        if given.only != "corpus":
            shared_build(given.data, Path(name), given.repeats)


if __name__ == "__main__":
    main()
