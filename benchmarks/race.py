"""Running contenders in turn, each in a process of its own, and judging the runs."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
HEADER = ("Work", "Ours", "Peer", "Its speed", "Ratio", "Target", "Peak MB: ours, its", "Gap")


class ContenderError(Exception):
    pass


@dataclass(frozen=True)
class Record:
    """A contender's timed runs, and its process's peak memory in MB where the system tells it."""

    runs: list[dict]
    memory: float | None


def notice(text):
    print(text, file=sys.stderr, flush=True)


class Worker:
    """A process that fits once for each run number it is sent."""

    def __init__(self, contender, path, peers_python, stack):
        module, name = contender.split(".")
        python = peers_python if module == "peers" else sys.executable
        command = [python, "-m", "benchmarks.worker", contender, path]
        if module == "R":
            command = ["Rscript", ROOT / "benchmarks" / "peers.R", name, path]
        self.contender = contender
        self.errors = stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self.errors}
        self.process = stack.enter_context(
            subprocess.Popen(command, cwd=ROOT, env=os.environ | ONE_THREAD, text=True, **pipes)
        )

    def run(self, number):
        print(number, file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("RESULT"):
                return json.loads(line.removeprefix("RESULT"))
        self.errors.seek(0)
        raise ContenderError(f"{self.contender} failed:\n{self.errors.read()[-2000:]}")

    def peak_memory(self):
        status = Path(f"/proc/{self.process.pid}/status")
        found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
        return int(found[1]) * 1024 / 1e6 if found else None


def is_installed(peer, peers_python):
    if peer.needs is None:
        return True
    probe = f"import importlib.util as u, sys; sys.exit(not u.find_spec('{peer.needs}'))"
    command = [peers_python, "-c", probe]
    if peer.contender.startswith("R."):
        command = ["Rscript", "-e", f"quit(status = system.file(package = '{peer.needs}') == '')"]
    found = shutil.which(command[0])
    return bool(found) and not subprocess.run(command, capture_output=True).returncode


def data_file(source, real, scratch):
    """Real data are read where they lie. Simulated data are written once for all contenders."""
    if isinstance(source, str):
        return Path(real, source).resolve()
    simulate, n = source
    path = Path(scratch, f"{simulate.__name__}-{n}.csv")
    if not path.exists():
        simulate(n).to_csv(path, index=False)
    return path


def race(entries, rounds, peers_python):
    """A record for each (contender, file, whether it is timed). The untimed run only once."""
    with ExitStack() as stack:
        workers = []
        for contender, path, _ in entries:
            workers.append(Worker(contender, path, peers_python, stack))
            workers[-1].run(0)
        runs = [[] for _ in workers]
        for number in range(1, rounds + 1):
            for worker, own, (*_, timed) in zip(workers, runs, entries, strict=True):
                if timed or number == 1:
                    own.append(worker.run(number))
        return [Record(own, w.peak_memory()) for w, own in zip(workers, runs, strict=True)]


def judge(case, ours, peer, theirs, clock):
    """The table's row for one peer, and whether the answers agree."""

    def speeds(record, factor=1.0):
        return [(run["ess"] if case.per_ess else 1) / run[clock] / factor for run in record.runs]

    def shown(values):
        speed = median(values)
        return f"{speed:,.0f} ESS/s" if case.per_ess else f"{1 / speed:.3g} s"

    own, other = speeds(ours), speeds(theirs, peer.factor)
    own_text, ratio_text, targets = shown(own), "", {}
    if peer.target is not None:
        ratio = median(a / b for a, b in zip(own, other, strict=True))
        ratio_text = f"{ratio:.{1 if ratio >= 1 else 2}f}×"
        targets[f"{peer.target:.2g}×"] = ratio >= peer.target
    if case.least_ess:
        least = min(run["ess"] for run in ours.runs)
        own_text = f"{own_text}, ESS ≥ {least:,.0f}"
        targets[f"ESS {case.least_ess:,.0f}"] = least >= case.least_ess
    if case.most_seconds < float("inf"):
        targets[f"{case.most_seconds:g} s"] = 1 / median(own) < case.most_seconds
    if case.most_memory < float("inf"):
        targets[f"{case.most_memory:,.0f} MB"] = (ours.memory or 0) < case.most_memory
    target = ", ".join(targets) + ("" if all(targets.values()) else " **missed**")
    gap_text, agrees = "", True
    if peer.tolerance is not None:
        gaps = [
            abs(a - b)
            for mine, its in zip(ours.runs, theirs.runs, strict=False)
            for a, b in zip(mine["answer"], its["answer"], strict=True)
        ]
        agrees = all(gap <= peer.tolerance for gap in gaps)
        gap_text = f"{max(gaps):.1g}" + ("" if agrees else f" **over {peer.tolerance:g}**")
    peaks = (ours.memory,) if peer.data else (ours.memory, theirs.memory)
    memory = ", ".join(f"{peak:.0f}" for peak in peaks if peak)
    return (own_text, peer.label, shown(other), ratio_text, target, memory, gap_text), agrees


def run_case(case, options, scratch):
    """The table's rows for one case, and whether every answer agreed."""
    path = data_file(case.data, options.data, scratch)
    if not path.exists():
        notice(f"Skipped {case.label}: {path} is absent.")
        return [], True
    peers = []
    for peer in case.peers:
        if is_installed(peer, options.peers_python):
            peers.append(peer)
        else:
            notice(f"Skipped {peer.label}: {peer.needs} is not installed.")
    if not peers:
        return [], True
    entries = [(case.ours, path, True)]
    entries += [
        (p.contender, data_file(p.data or case.data, options.data, scratch), p.target is not None)
        for p in peers
    ]
    ours, *records = race(entries, options.rounds or case.rounds, options.peers_python)
    clock = "cpu" if options.cpu else "wall"
    judged = [judge(case, ours, p, r, clock) for p, r in zip(peers, records, strict=True)]
    rows = [
        (case.label, *row) if i == 0 else ("", "", *row[1:]) for i, (row, _) in enumerate(judged)
    ]
    return rows, all(agrees for _, agrees in judged)
