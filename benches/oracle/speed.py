"""Times `farsight replay` against libCacheSim, and checks how its time and memory grow.

Needs Linux, `pip install libcachesim`, 1 GB of temporary disk space, and P3.lis.zst in the folder
that FARSIGHT_TRACES names. Exits with 1 if a figure misses its target.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CAPACITY = 76_254
# Prints its misses, and the seconds that it spent on the trace without starting Python.
LIBCACHESIM = """
import sys, time
import libcachesim as sim
start = time.perf_counter()
options = sim.ReaderInitParam(ignore_obj_size=True)
reader = sim.TraceReader(sys.argv[1], sim.TraceType.ORACLE_GENERAL_TRACE, options)
miss_ratio, _ = sim.Belady(int(sys.argv[2])).process_trace(reader)
print(round(miss_ratio * reader.get_num_of_req()), time.perf_counter() - start)
"""

Command = list[str | Path]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    output: str


def run(command: Command) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode != 0:
            sys.exit(f"{command[0]} failed:\n{errors.read()}")
        return Run(seconds, usage.ru_maxrss * 1024, output.read())


def medians(commands: list[Command], repeats: int) -> list[Run]:
    """Interleaves the commands, so that a noisy moment slows all of them."""
    rounds = [[run(command) for command in commands] for _ in range(repeats)]
    by_time = [sorted(runs, key=lambda it: it.seconds) for runs in zip(*rounds, strict=True)]
    return [runs[repeats // 2] for runs in by_time]


def verdict(figure: str, is_met: bool) -> bool:
    print(f"{'ok    ' if is_met else 'MISSED'} {figure}", flush=True)
    return is_met


def belady(farsight: Path, trace: Path, capacities: str) -> Command:
    return [farsight, "replay", trace, "--policy", "belady", "--capacity", capacities, "--json"]


def against_libcachesim(farsight: Path, p3: Path, scratch: Path, repeats: int) -> list[bool]:
    trace = scratch / "P3.oracleGeneral.bin"
    run([farsight, "convert", p3, "--to", "oracle-general", "--out", trace])
    twenty = ",".join(str(CAPACITY * step // 10) for step in range(1, 21))
    commands: list[Command] = [
        belady(farsight, trace, str(CAPACITY)),
        belady(farsight, trace, twenty),
        [sys.executable, "-c", LIBCACHESIM, trace, str(CAPACITY)],
    ]
    one, many, peer = medians(commands, repeats)
    misses = json.loads(one.output)["results"][0]["misses"]
    peer_misses, peer_seconds = map(float, peer.output.split()[-2:])
    lead, growth = peer_seconds / one.seconds, many.seconds / one.seconds
    return [
        verdict(f"{misses:,} misses; libCacheSim has {peer_misses:,.0f}", misses == peer_misses),
        verdict(f"{one.seconds:.3f} s against {peer_seconds:.2f} s: {lead:.1f}x (8x)", lead >= 8),
        verdict(f"20 capacities, {many.seconds:.3f} s: {growth:.1f}x one (4x)", growth <= 4),
    ]


def scaling(farsight: Path, scratch: Path, repeats: int) -> list[bool]:
    """The keys grow with the requests, so the larger trace also has the larger tables."""
    commands = []
    for requests, keys in [("10M", "1M"), ("100M", "10M")]:
        trace = scratch / f"{requests}.u32le"
        run([farsight, "generate", "zipf", "--requests", requests, "--keys", keys, "--out", trace])
        commands.append([*belady(farsight, trace, "10%"), "--format", "u32le"])
    small, large = medians(commands, repeats)
    growth = large.seconds / small.seconds
    times = f"10M requests, {small.seconds:.2f} s; 100M, {large.seconds:.2f} s"
    verdicts = [verdict(f"{times}: {growth:.1f}x (15x)", growth <= 15)]
    for each in (small, large):
        size = json.loads(each.output)
        allowed = 10 * size["requests"] + 40 * size["distinct_keys"]
        figure = f"peak memory {each.peak_bytes / 1e6:.0f} MB ({allowed / 1e6:.0f} MB)"
        verdicts.append(verdict(figure, each.peak_bytes < allowed))
    return verdicts


def text_keys(farsight: Path, scratch: Path, repeats: int) -> list[bool]:
    """Keys are held as text while the trace is read, and then outweigh the requests."""
    requests, keys, trace = 2_000_000, 1_000_000, scratch / "urls.txt"
    url = "https://shop.example.com/catalogue/items/{:07}?view=full\n"
    with trace.open("w") as file:
        file.writelines(url.format(request * 7919 % keys) for request in range(requests))
    [urls] = medians([belady(farsight, trace, "10%")], repeats)
    length = len(url.format(0)) - 1
    allowed = 10 * requests + (40 + length) * keys
    size = f"2M requests of 1M URLs of {length} bytes, {urls.seconds:.2f} s"
    figure = f"{size}: {urls.peak_bytes / 1e6:.0f} MB ({allowed / 1e6:.0f} MB)"
    return [verdict(figure, urls.peak_bytes < allowed)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--farsight", type=Path, help="the command to time (default: build it)")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each command")
    args = parser.parse_args()
    if "FARSIGHT_TRACES" not in os.environ or args.repeats < 1:
        parser.error("set FARSIGHT_TRACES, and ask for at least one run")
    p3 = Path(os.environ["FARSIGHT_TRACES"]) / "P3.lis.zst"
    farsight = args.farsight
    if farsight is None:
        subprocess.run(["cargo", "build", "--release", "-p", "farsight-cli"], cwd=ROOT, check=True)
        farsight = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release" / "farsight"
    print("Medians of whole processes, with targets in brackets.")
    with tempfile.TemporaryDirectory() as scratch:
        verdicts = against_libcachesim(farsight, p3, Path(scratch), args.repeats)
        verdicts += scaling(farsight, Path(scratch), args.repeats)
        verdicts += text_keys(farsight, Path(scratch), args.repeats)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
