"""Reproduces the papers' comparisons on one core."""

import argparse

from benchmarks.papers import exercise, schemes
from benchmarks.tables import publish

TABLES = {f.__name__: ("schemes.md", f) for f in schemes.TABLES}
TABLES |= {f.__name__: ("exercise.md", f) for f in exercise.TABLES}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", choices=TABLES, action="append")
parser.add_argument("--write", action="store_true", help="put the tables in the docs")
args = parser.parse_args()
for name in args.only or TABLES:
    page, make = TABLES[name]
    publish(page, name, make(), write=args.write)
