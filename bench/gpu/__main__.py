"""Check and time jaxmoea on a GPU. Each part's table is written to a file as its rows come."""

import argparse
import os
import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from bench import report
from bench.gpu import fast, right
from bench.gpu.processes import UNFINISHED, Case, Processes
from bench.gpu.setups import REHEARSAL
from bench.gpu.sheets import Sheet, code_version, label


def headline() -> Iterator[Case]:
    """One checked run; many seeds; NSGA-III beside EvoX; the default with a wide batch; and the half cheetah."""
    yield Case({"Work": "NSGA-II, checked", "Problem": "ZDT1"}, right.search, ("NSGA-II", "ZDT1", 2400))
    yield from fast.headline()


PARTS = {fn.__name__: fn for fn in (headline, right.right, fast.batches, fast.seeds, fast.models, fast.population)}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("make gpu", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}; all by default, in that order")
    parser.add_argument("--rehearse", action="store_true", help="run a GPU's forms on the CPU, at small sizes")
    parser.add_argument("--only", default="", metavar="TEXT", help="run the cases whose labels hold this text")
    parser.add_argument("--minutes", type=float, help="skip what is not done by then; 8 on a card")
    parser.add_argument("--case-minutes", type=float, help="after so long a case has stalled; 4 on a card")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)), help="cases that compile at once")
    parser.add_argument("--out", type=Path, help=f"{report.RESULTS} on a card, and out/rehearsal in a rehearsal")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    options.minutes = options.minutes or (120 if options.rehearse else 8)
    options.case_minutes = options.case_minutes or (15 if options.rehearse else 4)
    options.out = options.out or (Path("out/rehearsal") if options.rehearse else report.RESULTS)
    return options


def _run_part(sheet: Sheet, processes: Processes, options: argparse.Namespace, began: float) -> list[bool]:
    """Return, for each case that was run, whether it is ours and did not finish."""
    cases, faults = [case for case in sheet.missing if options.only in label(case)], []
    with ThreadPoolExecutor(options.jobs) as pool, ThreadPoolExecutor(1) as in_turns:
        try:
            futures = {(in_turns if case.is_large else pool).submit(processes.run, case): case for case in cases}
            for future in as_completed(futures):
                case, row = futures[future], future.result()
                sheet.add(case, row)
                print(f"{time.monotonic() - began:4.0f} s  {label(case)} {row}", flush=True)
                faults.append(case.is_ours and not UNFINISHED.isdisjoint(row))
        except BaseException:
            processes.kill()  # The pools wait for their cases.
            raise
    return faults


def main() -> str | None:
    """Return what went wrong, if anything did."""
    options, began = _options(), time.monotonic()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    # Many processes share the card, so none may take it whole.
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ.update({REHEARSAL: "1", "JAX_PLATFORMS": "cpu"} if options.rehearse else {"JAX_PLATFORMS": ""})
    where = f"{report.machine(['jax', 'numpy', 'torch', 'evox', 'evomo', 'mujoco-mjx'])} Code {code_version()}."
    if options.rehearse:
        where += " **A rehearsal: the card is a CPU that runs a GPU's forms, so its times mean nothing.**"
    elif "(gpu)" not in where:
        return f"JAX finds no GPU. {where}\ndocs/gpu.md says how to install for one. To rehearse: ARGS=--rehearse"
    print(where)

    parts = {name: list(PARTS[name]()) for name in options.parts or PARTS}
    if not any(options.only in label(case) for cases in parts.values() for case in cases):
        return f"No case has {options.only!r} in its labels."
    processes, faults = Processes(60 * options.minutes, 60 * options.case_minutes), []
    for name, cases in parts.items():
        sheet = Sheet(f"gpu-{name}", PARTS[name].__doc__, where, cases, report.RESULTS, options.out)
        print(f"{name}: {len(cases) - len(sheet.missing)} of {len(cases)} cases are in {report.RESULTS} already.")
        faults += _run_part(sheet, processes, options, began)
    print(f"The tables are in {options.out}.")
    return f"{sum(faults)} of {len(faults)} cases failed, stalled or ran out of time." if any(faults) else None


sys.exit(main())
