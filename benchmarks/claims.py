"""What the verdicts are worth: how many theorems the audit proves, and how many false claims it refutes.

Give seeds as arguments; the default is the audit's own, 1.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from common import describe

import comparison
import ode
from comparison.claims import ADVERSE

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from planted import FALSE, TRUE
from theorem_oracle import fails_at
from theorems import PAIRS, model_of


def _false(seed, index):
    planted = FALSE[index]
    finding = planted.finding(seed=seed)
    refuted = finding.verdict in ADVERSE
    return planted.false_share(), finding.verdict, refuted and planted.confirms(finding.example or {})


def _true(seed, index):
    return TRUE[index].finding(seed=seed).verdict


def _named(planted):
    return f"{planted.model}, {planted.claim['kind']} {planted.claim.get('printed', '')}"


def _pair(seed, index):
    pair = PAIRS[index]
    true, false = (pair.finding(is_true, seed=seed) for is_true in (True, False))
    if not fails_at(pair, pair.values, pair.state):
        raise AssertionError(f"the false claim of {pair} is not false at its values")
    if true.certificate:
        comparison.check_certificate(true.certificate, model_of(pair.model), pair.claims())
    confirmed = false.verdict in ADVERSE and fails_at(pair, false.example or {}, false.state or false.initial)
    return true.verdict, false.verdict, confirmed, false.condition is not None


def _counted(verdicts):
    return ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())


def _checked(verdict, confirmed):
    return verdict + (", NOT CONFIRMED" if verdict in ADVERSE and not confirmed else "")


def measure(seed):
    with ProcessPoolExecutor() as pool:
        pairs = list(pool.map(partial(_pair, seed), range(len(PAIRS))))
        found = list(pool.map(partial(_false, seed), range(len(FALSE))))
        verdicts = list(pool.map(partial(_true, seed), range(len(TRUE))))
    for pair, (true, false, confirmed, _) in zip(PAIRS, pairs):
        print(f"{true:9} its false twin {_checked(false, confirmed):9} {pair}")
    for planted, (share, verdict, confirmed) in zip(FALSE, found):
        print(f"{f'{share:7.2%}' if share else '  zeros'} {_checked(verdict, confirmed)} {_named(planted)}")
    for planted, verdict in zip(TRUE, verdicts):
        print(f"   true {verdict} {_named(planted)}")
    print(f"seed {seed}:")
    print(f"  {len(PAIRS)} textbook theorems: {_counted(row[0] for row in pairs)}")
    print(
        f"  their false twins: {_counted(row[1] for row in pairs)}; {sum(row[2] for row in pairs)} "
        f"confirmed; {sum(row[3] for row in pairs)} proved under a further condition"
    )
    print(f"  {len(TRUE)} planted theorems: {_counted(verdicts)}")
    print(
        f"  {len(FALSE)} planted false claims: {_counted(row[1] for row in found)}; "
        f"{sum(row[2] for row in found)} confirmed"
    )


warnings.simplefilter("ignore", ode.Note)
if __name__ == "__main__":
    describe("scipy", "python-flint")
    for seed in sys.argv[1:] or ["1"]:
        measure(int(seed))
