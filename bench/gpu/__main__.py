"""Check and time jaxmoea on a GPU. Each part's table is written to a file as its rows come."""

import argparse
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from bench import report
from bench.gpu import fast, right
from bench.gpu.processes import Processes
from bench.gpu.setups import REHEARSAL

PARTS = {part.__name__: part for part in (right.right, fast.seeds, fast.models, fast.population)}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("make gpu", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}; all by default")
    parser.add_argument("--rehearse", action="store_true", help="run a GPU's forms on the CPU, at small sizes")
    parser.add_argument("--only", default="", metavar="TEXT", help="run the cases whose labels hold this text")
    parser.add_argument("--minutes", type=float, help="skip what is not done by then; 7.5 on a card")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)), help="cases that compile at once")
    parser.add_argument("--out", type=Path, help=f"{report.RESULTS} on a card, and out/rehearsal in a rehearsal")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    options.minutes = options.minutes or (90 if options.rehearse else 7.5)
    options.out = options.out or (Path("out/rehearsal") if options.rehearse else report.RESULTS)
    return options


def main() -> str | None:
    """Return what went wrong, if anything did."""
    options, began = _options(), time.monotonic()
    # Many processes share the card, so none may take it whole.
    os.environ.update({"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_ENABLE_COMPILATION_CACHE": "false"})
    os.environ.update({REHEARSAL: "1", "JAX_PLATFORMS": "cpu"} if options.rehearse else {"JAX_PLATFORMS": ""})
    machine = report.machine(["jax", "numpy", "torch", "evox", "evomo"])
    if options.rehearse:
        machine += " **A rehearsal: the card is a CPU that runs a GPU's forms, so its times mean nothing.**"
    elif "(gpu)" not in machine:
        return f"JAX finds no GPU. {machine}\ndocs/gpu.md says how to install for one. To rehearse: ARGS=--rehearse"
    print(machine)

    names = options.parts or PARTS
    tables = {name: report.Table(options.out / f"gpu-{name}.md", PARTS[name].__doc__, machine) for name in names}
    every = enumerate((name, case) for name in names for case in PARTS[name]())
    cases = [(place, name, case) for place, (name, case) in every if options.only in report.line(case.labels.values())]
    cases.sort(key=lambda each: not each[2].is_ours)  # If time runs out, it is the peers that are missing.
    deadline, unfinished = began + 60 * options.minutes, []
    processes = Processes(deadline)
    timer = threading.Timer(deadline - time.monotonic(), processes.kill)
    timer.start()
    with ThreadPoolExecutor(options.jobs) as pool:
        try:
            futures = {pool.submit(processes.run, case): (place, name, case) for place, name, case in cases}
            for future in as_completed(futures):
                place, name, case = futures[future]
                row = case.labels | future.result()
                tables[name].add(row, place)
                print(f"{time.monotonic() - began:4.0f} s  {report.line(row.values())}", flush=True)
                unfinished += [case] * (case.is_ours and not {"Failed", "Skipped"}.isdisjoint(row))
        finally:
            timer.cancel()
            processes.kill()
    print(f"The tables are in {options.out}.")
    return f"{len(unfinished)} of {len(cases)} cases failed or ran out of time." if unfinished or not cases else None


sys.exit(main())
