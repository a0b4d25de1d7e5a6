"""Repeat the papers' experiments. Prints the tables of docs/validation.md that stand beside the papers' figures.

Usage: python -m scripts.reproduce [TABLE...] [--studies N]
"""

from scripts.reproduce import adastop, amt, pac, safety
from scripts.simulation import print_tables

print_tables(
    __doc__,
    {
        adastop.toys: 2000,
        adastop.table2: 1000,
        adastop.coverage: 2000,
        adastop.equivalence: 1000,
        pac.first_case: 20,
        pac.pools: 100,
        pac.failures: 1000,
        safety.allocations: 20,
        safety.wrong_choices: 400,
        amt.recovery: 200,
    },
)
