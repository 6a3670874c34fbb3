"""Many files from a server that is 50 ms away: the round trips and bytes that each further file costs."""

import asyncio
import shutil
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import inputs
from agreement import disagreements
from findings import Findings, table
from measuring import Contender, interleaved
from workload import Workload

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from servers import Http, XRootD

ROUND_TRIP = 0.05
EVENTS, FEW, MANY = 1000, 4, 24


class Relay:
    """Passes a server's connections on, each way after half of `delay`, and counts the bytes that it sends."""

    def __init__(self, port: int, delay: float) -> None:
        self._target, self._delay, self.sent = port, delay, 0
        loop = asyncio.new_event_loop()
        self._server = loop.run_until_complete(
            asyncio.start_server(self._connect, "127.0.0.1", 0, backlog=256)
        )
        self.port = self._server.sockets[0].getsockname()[1]
        threading.Thread(target=loop.run_forever, daemon=True).start()

    async def _connect(self, reader, writer) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
        await asyncio.gather(self._pass(reader, far_writer, False), self._pass(far_reader, writer, True))

    async def _pass(self, reader, writer, counted: bool) -> None:
        later = partial(asyncio.get_running_loop().call_later, self._delay / 2)
        with suppress(ConnectionError):
            while data := await reader.read(1 << 20):
                self.sent += counted * len(data)
                later(writer.write, data)
        later(writer.close)


def _as_rntuple(workload: Workload, path: Path) -> Workload:
    """The same collections, with `X.a.b` as nested fields."""
    import awkward as ak
    import uproot

    def nested(members: dict) -> ak.Array:
        groups = {}
        for name, values in members.items():
            groups.setdefault(name.partition(".")[0], {})[name.partition(".")[2]] = values
        return ak.zip({name: inner[""] if "" in inner else nested(inner) for name, inner in groups.items()})

    with uproot.open(workload.files[0]) as file:
        columns = file["events"].arrays(how=dict, filter_name=lambda name: not name.startswith("n"))
    tops = dict.fromkeys(name.partition(".")[0] for name in columns)
    events = {
        top: columns[top]
        if top in columns
        else nested({n.partition(".")[2]: v for n, v in columns.items() if n.startswith(f"{top}.")})
        for top in tops
    }
    with uproot.recreate(path) as file:
        file.mkrntuple("events", events)
    return replace(workload, files=(str(path),))


def _bytes_needed(file: str) -> int:
    """How many distinct bytes a run reads of a local file."""
    import numpy as np

    import qstar_coffea as qc
    from qstar_coffea.io.files import File

    read, ranges = np.zeros(Path(file).stat().st_size, bool), File.ranges

    def noted(self: File, spans: list) -> list[bytes]:
        for start, stop in spans:
            read[start:stop] = True
        return ranges(self, spans)

    with mock.patch.object(File, "ranges", noted):
        qc.run(file)
    return int(read.sum())


def _force_remote() -> None:
    """ROOT would take a URL on loopback for a local path."""
    import ROOT

    ROOT.gEnv.SetValue("Path.ForceRemote", 1)


def _per_file(contender: Contender, copies: Workload, urls: dict, repeats: int) -> tuple[list, float, dict]:
    """A further file's seconds through each relay, its bytes, and the answer for many files."""
    sent = {}

    def run(relay: Relay, count: int):
        files = tuple(f"{urls[relay]}/{Path(f).parent.name}/{Path(f).name}" for f in copies.files[:count])
        before = relay.sent
        timed = contender.run(replace(copies, files=files))
        sent[count] = relay.sent - before
        return timed

    for relay in urls:
        run(relay, 1)
    timings = interleaved({(r, n): partial(run, r, n) for r in urls for n in (FEW, MANY)}, repeats)
    best = {key: min(timed.seconds for timed in runs) for key, runs in timings.items()}
    seconds = [(best[relay, MANY] - best[relay, FEW]) / (MANY - FEW) for relay in urls]
    return seconds, (sent[MANY] - sent[FEW]) / (MANY - FEW), timings[list(urls)[-1], MANY][0].value


def remote(cache: Path, repeats: int, findings: Findings) -> None:
    tree, _ = inputs.describe(inputs.generated(cache, EVENTS, "--reco", "--divergence"), tracks=True)
    rows = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o777)  # for the unprivileged user of xrootd
        kinds = {"TTree": tree, "RNTuple": _as_rntuple(tree, folder / "rntuple.root")}
        servers = {"HTTP": (stack.enter_context(Http(folder)), "http://127.0.0.1:{}")}
        if shutil.which("xrootd"):
            servers["XRootD"] = stack.enter_context(XRootD(folder)), "root://127.0.0.1:{}/"
        ours, peer = (stack.enter_context(Contender(name)) for name in ("ours", "rdataframe"))
        peer.call("load", cache)
        peer._process.submit(_force_remote).result()
        for kind, workload in kinds.items():
            copies = inputs.copied(workload, MANY, folder / kind)
            local, needed = ours.run(copies).value, _bytes_needed(workload.files[0])
            for protocol, (server, url) in servers.items():
                relays = Relay(server.port, 0), Relay(server.port, ROUND_TRIP)
                urls = {relay: url.format(relay.port) for relay in relays}
                # ROOT's wheel has no HTTP client, and the peer's C++ names a TTree's branches.
                peers = {"RDataFrame": peer} if (kind, protocol) == ("TTree", "XRootD") else {}
                for name, contender in ({"qstar run": ours} | peers).items():
                    (near, far), size, answer = _per_file(contender, copies, urls, repeats)
                    label, trips = f"{name}, {kind}, {protocol}", (far - near) / ROUND_TRIP
                    rows.append([label, 1000 * near, 1000 * far, trips, size / 1000, size / needed])
                    faults = disagreements(local, answer, True) + ["it bypassed the relay"] * (not size)
                    findings.check(f"{label}, against local files", faults)
                    if contender is ours:
                        findings.target(f"Round trips of a further file: {label}", max(trips, 0.01), most=3)
                        findings.target(f"Bytes over those needed: {label}", size / needed, most=1.5)
    findings.raw["remote"] = rows
    table(
        "Each further remote file",
        ["", "ms with no delay", "ms at 50 ms", "round trips waited", "kB sent", "over the bytes needed"],
        rows,
        f"From runs on {FEW} and {MANY} files of {EVENTS:,} events in one process, through a relay on loopback. "
        "Needed are the distinct bytes that our run reads of a local file, the ends that identify it included.",
    )
