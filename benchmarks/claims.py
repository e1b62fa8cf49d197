"""What `supported` is worth: how many planted false claims the audit refutes, and how many theorems.

Give seeds as arguments; the default is the audit's own, 1.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from common import describe

import ode

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from planted import FALSE, TRUE


def _false(seed, index):
    planted = FALSE[index]
    finding = planted.finding(seed=seed)
    refuted = finding.verdict in ("refuted", "differs")
    return planted.false_share(), refuted, refuted and planted.confirms(finding.example or {})


def _true(seed, index):
    return TRUE[index].finding(seed=seed).verdict


def _named(planted):
    return f"{planted.model}, {planted.claim['kind']} {planted.claim.get('printed', '')}"


def measure(seed):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(_false, seed), range(len(FALSE))))
        verdicts = list(pool.map(partial(_true, seed), range(len(TRUE))))
    for planted, (share, refuted, confirmed) in zip(FALSE, found):
        box = f"{share:7.2%}" if share else "  zeros"
        print(
            f"{box} {'refuted' if refuted else 'MISSED ':7} "
            f"{'' if confirmed == refuted else 'NOT CONFIRMED'} {_named(planted)}"
        )
    for planted, verdict in zip(TRUE, verdicts):
        print(f"   true {verdict} {_named(planted)}")
    print(
        f"seed {seed}: {sum(row[1] for row in found)} of {len(FALSE)} false claims refuted, "
        f"{sum(row[2] for row in found)} confirmed; {sum(v in ('refuted', 'differs') for v in verdicts)} of "
        f"{len(TRUE)} theorems refuted"
    )


warnings.simplefilter("ignore", ode.Note)
if __name__ == "__main__":
    describe("scipy", "sympy")
    for seed in sys.argv[1:] or ["1"]:
        measure(int(seed))
