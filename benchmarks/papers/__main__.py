"""Reproduces the papers' comparisons on one core."""

import argparse

from benchmarks.papers import exercise, schemes
from benchmarks.tables import publish

TABLES = {make.__name__: make for make in (*schemes.TABLES, *exercise.TABLES)}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", choices=TABLES, action="append")
parser.add_argument("--write", action="store_true", help="put the tables in docs/papers.md")
args = parser.parse_args()
for name in args.only or TABLES:
    publish("papers.md", name, TABLES[name](), write=args.write)
