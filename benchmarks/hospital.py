"""Play seeded scenarios of a troubled ward against the engine, and check its guarantees.

    python benchmarks/hospital.py --processes 2

It opens no socket. The exit status is 1 if any scenario breaks a guarantee.
"""

import argparse
import gc
import hashlib
import os
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
os.environ.setdefault("OMP_NUM_THREADS", "1")

from hospital.play import play
from hospital.scenario import GROUPS, Scenario, generate
from hospital.shrink import report
from hospital.troubles import CATALOGUE

TROUBLES = [name for name, entry in CATALOGUE.items() if entry.group in GROUPS]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument(
        "--group",
        choices=["calm", "each", *GROUPS, *TROUBLES],
        metavar="NAME",
        help=f"{', '.join(GROUPS)}, calm, one trouble, or each: every trouble by itself in turn",
    )
    parser.add_argument("--shrink", type=int, default=1, help="failures to shrink for each check")
    parser.add_argument("--play", metavar="JSON", help="show all that one scenario delivers")
    options = parser.parse_args()
    if options.play:
        failures = play(Scenario.from_json(options.play), show)
        print(*failures or ["No guarantee is broken."], sep="\n")
        return bool(failures)

    seeds = range(options.first_seed, options.first_seed + options.scenarios)
    groups = ["calm", *TROUBLES] if options.group == "each" else [options.group]
    cases = [(seed, group) for group in groups for seed in seeds]
    verdicts, cpu_s = {}, 0.0
    with ProcessPoolExecutor(options.processes, get_context("spawn"), warm_up) as pool:
        for case, (checks, took_s) in zip(cases, pool.map(judge, cases, chunksize=5), strict=True):
            verdicts[case], cpu_s = checks, cpu_s + took_s
            if checks:
                print(f"seed {case[0]}, {case[1] or 'mixed'}:", *checks, file=sys.stderr)
            if len(verdicts) % 100 == 0:
                failed = sum(map(bool, verdicts.values()))
                print(f"{len(verdicts)} of {len(cases)}, {failed} failed", file=sys.stderr)
        failing = defaultdict(list)
        for case, checks in verdicts.items():
            for check in checks:
                failing[check].append(case)
        chosen = [(case, check) for check in failing for case in failing[check][: options.shrink]]
        for text in pool.map(explain, chosen):
            print(text, end="\n\n", flush=True)

    for group in groups:
        own = [verdicts[seed, group] for seed in seeds]
        counts = Counter(check for checks in own for check in checks).most_common()
        detail = ", ".join(f"{check} {count}" for check, count in counts)
        print(f"{group or 'mixed':28} {sum(map(bool, own))} of {len(own)} failed  {detail}")
    if len(groups) == 1:
        for check, its_cases in sorted(failing.items()):
            print(f"{check}: seeds", *(seed for seed, _ in its_cases[:40]))
    digest = hashlib.sha256(repr(verdicts).encode()).hexdigest()[:16]
    print(f"{cpu_s / len(cases):.2f} CPU-seconds a scenario. Digest of the verdicts: {digest}")
    return bool(failing)


def warm_up():
    """Load everything, and spare the garbage collector the sight of it."""
    play(generate(0, "calm")._replace(real_detectors=True))
    gc.freeze()
    gc.set_threshold(50_000)


def judge(case):
    began_s = time.process_time()
    checks = sorted(failure.check for failure in play(generate(*case)))
    return checks, time.process_time() - began_s


def explain(failure):
    case, check = failure
    return report(generate(*case), check)


def show(*receivers):
    for receiver in receivers:
        for number, history in enumerate(receiver.alerts.values(), 1):
            for each in history:
                state = each.phase or ("active" if each.active else "inactive")
                print(
                    f"{receiver.name} #{number} at {each.received_s:.1f} s: {each.kind} {state}, "
                    f"bed {each.room}, patient {each.patient}, dated {each.start_s:.1f} s"
                )


if __name__ == "__main__":
    sys.exit(main())
