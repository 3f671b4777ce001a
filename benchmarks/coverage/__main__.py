"""Runs the coverage study, and exits with 1 if it misses an aim."""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from benchmarks.coverage.report import REQUESTS, Report
from benchmarks.coverage.trials import Outcome, Trial, outcome
from benchmarks.tables import publish


def read(file: Path) -> dict[int, Outcome]:
    lines = file.read_text("utf-8").splitlines() if file.exists() else []
    saved = (Outcome(**json.loads(line)) for line in lines)
    return {o.seed: o._replace(trials=[Trial(*trial) for trial in o.trials]) for o in saved}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="gains a line a request. A run resumes from it")
    parser.add_argument("--requests", type=int, default=REQUESTS, help="0 only sums up the results")
    parser.add_argument("--first-seed", type=int, default=930_000)
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/accuracy.md")
    args = parser.parse_args()
    seeds, done = range(args.first_seed, args.first_seed + args.requests), read(args.results)
    with (
        ProcessPoolExecutor(args.processes) as pool,
        args.results.open("a", encoding="utf-8") as file,
    ):
        for future in as_completed([pool.submit(outcome, s) for s in seeds if s not in done]):
            print(json.dumps(future.result()._asdict()), file=file, flush=True)
    outcomes = sorted(read(args.results).values())
    for each in outcomes:
        for trial in (t for t in each.trials if t.judged and not t.holds):
            print(f"outside: seed {each.seed}, {each.method}, {trial}")
    report = Report(outcomes)
    publish("accuracy.md", "coverage", report.text(), write=args.write)
    missed = list(report.missed_aims())
    print(*(f"missed: {aim}" for aim in missed), sep="\n")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
