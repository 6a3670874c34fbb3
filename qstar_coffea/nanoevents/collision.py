"""Finding the collision in the generator record: the one rule for events and processor.

Most events are settled here, from codes and momenta. `ancestry` takes the rest, and only then are parents read.
"""

from typing import Any

import numpy as np

from qstar_coffea.io.store import event_of
from qstar_coffea.kinematics.compiled import inlined, loop, rows_of, signed
from qstar_coffea.kinematics.particles import BEAM, FINAL, Particles
from qstar_coffea.kinematics.species import charge_of
from qstar_coffea.nanoevents.ancestry import BALANCE, PROMPT, trace
from qstar_coffea.nanoevents.beams import AT_REST, ION, StoredBeams, as_beams, dot, energy
from qstar_coffea.nanoevents.flat import offsets_by_event, take
from qstar_coffea.nanoevents.record import Record

_Columns = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
_LEPTON_BEAM, _HADRON_BEAM, _SCATTERED, _HADRON_BEAMS, _CROWDED, _UNSURE, _NUCLEAR, _NOT_FINITE = range(8)


@inlined
def _from_hard_process(status: np.ndarray, pdg: np.ndarray, p4: _Columns, first: int, row: int) -> bool:
    """Whether this lepton follows the hard process's quark in its record, or repeats that process's lepton."""
    px, py, pz, _ = p4
    close = 1e-8 * (px[row] ** 2 + py[row] ** 2 + pz[row] ** 2)
    for i in range(first, row):
        hard = pdg[i] == pdg[row] and (status[i] == 3 or status[i] == 21 or status[i] == 23)
        if hard and (px[i] - px[row]) ** 2 + (py[i] - py[row]) ** 2 + (pz[i] - pz[row]) ** 2 < close:
            return True
    return row > first and status[row - 1] == 23 and abs(pdg[row - 1]) < 7


@inlined
def _leads(pdg: np.ndarray, p4: _Columns, final: np.ndarray, row: int, hadron: int) -> bool:
    """Whether no lepton of this one's kind comes before it or is nearly as hard, and no neutrino is to spare."""
    px, py, pz, mass = p4
    speed = pz[hadron] / np.sqrt(pz[hadron] ** 2 + mass[hadron] ** 2)
    hardness, spare = np.sqrt(px[row] ** 2 + py[row] ** 2 + pz[row] ** 2) - speed * pz[row], 0
    for i in final:
        is_neutrino = pdg[i] == pdg[row] + np.sign(pdg[row])
        spare += int(is_neutrino) - int(pdg[i] == -pdg[row])
        if i != row and (is_neutrino or pdg[i] == pdg[row]):
            own = np.sqrt(px[i] ** 2 + py[i] ** 2 + pz[i] ** 2) - speed * pz[i]
            if i < row or not own < hardness / 2:
                return False
    return spare <= 0


@inlined
def _copy(p4: _Columns, row: int, out: np.ndarray, place: int) -> None:
    px, py, pz, mass = p4
    out[place, 0], out[place, 1], out[place, 2], out[place, 3] = px[row], py[row], pz[row], mass[row]


@inlined
def _nucleons(pdg: np.ndarray, final: np.ndarray) -> int:
    """Less antinucleons. A nucleus counts as two."""
    count = 0
    for i in final:
        count += np.sign(pdg[i]) * (abs(pdg[i]) == 2212 or abs(pdg[i]) == 2112) + 2 * (pdg[i] >= ION)
    return count


@loop
def _scan(
    status: np.ndarray,
    pdg: np.ndarray,
    p4: _Columns,
    offsets: np.ndarray,
    default: int,
    balance: float,
    parents: bool,
) -> tuple[np.ndarray, ...]:
    """The final state's rows, offsets, momenta and codes; the beams' momenta; and what each event first shows."""
    px, py, pz, _ = p4
    finals = 0
    for code in status:
        finals += code == FINAL
    rows, own = np.empty(finals + 1, np.int64), np.zeros_like(offsets)
    out, beams = np.empty((finals, 4)), np.full((2, len(offsets) - 1, 4), np.nan)
    codes, seen, n = np.empty(finals, np.int32), np.empty((8, len(offsets) - 1), np.int64), 0
    for event in range(len(offsets) - 1):
        lepton, hadron, leptons, hadrons, ions = -1, -1, 0, 0, 0
        for i in rows_of(offsets, event):
            rows[np.uint64(n)] = i
            n += status[i] == FINAL
            if status[i] == BEAM:
                if abs(pdg[i]) == 11 or abs(pdg[i]) == 13:
                    lepton, leptons = signed(i) if lepton < 0 else lepton, leptons + 1
                elif abs(pdg[i]) > 100:
                    hadron, hadrons, ions = (
                        signed(i) if hadron < 0 else hadron,
                        hadrons + 1,
                        ions + (pdg[i] >= ION),
                    )
        own[event + 1] = n
        code = pdg[lepton] if lepton >= 0 else default
        scattered, family, x, y, z = -1, 0, 0.0, 0.0, 0.0
        for k in rows_of(own, event):
            i = np.uint64(rows[k])
            x, y, z = x + px[i], y + py[i], z + pz[i]
            _copy(p4, i, out, k)
            codes[k] = pdg[i]
            if (abs(pdg[i]) - abs(code) >= 0) & (abs(pdg[i]) - abs(code) <= 1) & (code != 0):
                family += 1
                scattered = signed(k) if scattered < 0 and pdg[i] == code else scattered
        row = rows[scattered] if scattered >= 0 else -1
        doubtful = family > (scattered >= 0)
        for i in range(offsets[event], row):
            doubtful |= (status[i] == 2) | (status[i] == 11)  # it may come from that decay
        if doubtful and row >= 0:
            doubtful = not _from_hard_process(status, pdg, p4, offsets[event], row)
        if doubtful and not parents and row >= 0 and hadron >= 0:
            doubtful = not _leads(pdg, p4, rows[own[event] : n], row, hadron)
        for side, beam in enumerate((lepton, hadron)):
            if beam >= 0:
                _copy(p4, beam, beams[side], event)
                x, y, z = x - px[beam], y - py[beam], z - pz[beam]
        both = lepton >= 0 and hadron >= 0
        unbalanced = both and max(abs(x), abs(y), abs(z)) > balance * (abs(pz[lepton]) + abs(pz[hadron]))
        seen[_LEPTON_BEAM, event] = lepton
        seen[_HADRON_BEAM, event] = hadron
        seen[_SCATTERED, event] = scattered
        seen[_HADRON_BEAMS, event] = hadrons
        # A nucleus may stand beside its nucleon.
        seen[_CROWDED, event] = leptons > 1 or hadrons > 1 + (ions == 1)
        seen[_UNSURE, event] = doubtful or (unbalanced and parents)
        seen[_NUCLEAR, event] = (unbalanced or ions > 0) and _nucleons(pdg, rows[own[event] : n]) > 1
        seen[_NOT_FINITE, event] = not np.isfinite(x + y + z)
    return rows[:n], own, out, codes, beams, seen


class Generated:
    """A chunk's events, each with its one collision. `lepton_pdg` is the beam's code in events that store none."""

    def __init__(self, events: Any, lepton_pdg: int = 0) -> None:
        self.record = record = Record(events)
        *momentum, mass = record.columns
        self.final_rows, offsets, p4, pdg, beams, seen = _scan(  # each mix of types is compiled apart
            record.status.astype(np.int32, copy=False),
            record.pdg.astype(np.int32, copy=False),
            (*momentum, mass.astype(float, copy=False)),
            record.offsets,
            lepton_pdg,
            BALANCE,
            record.has_parents,
        )
        self.scattered = seen[_SCATTERED]
        """Each event's scattered lepton as a row of `final_state`, or −1."""
        self.verdict = np.zeros(len(events), np.int64)
        self.foreign = np.zeros(0, np.int64)
        """The rows of the record that belong to other collisions."""
        if "partial" not in events.fields and len(traced := np.flatnonzero(seen[_CROWDED] | seen[_UNSURE])):
            part = record.part(traced)
            found = trace(record, part, seen[_CROWDED, traced] > 0, np.full(len(traced), lepton_pdg))
            for side, rows in (_LEPTON_BEAM, found.lepton_beam), (_HADRON_BEAM, found.hadron_beam):
                seen[side, traced], beams[side, traced] = take(part.rows, rows, -1), take(part.p4, rows)
            places = np.searchsorted(self.final_rows, take(part.rows, found.scattered, -1))
            self.scattered[traced] = np.where(found.scattered < 0, -1, places)
            self.verdict[traced], self.foreign = found.verdict, part.rows[found.foreign]
        self.with_others = np.zeros(len(events), bool)
        if len(self.foreign):
            other, event = np.isin(self.final_rows, self.foreign, kind="table"), event_of(offsets)
            self.with_others[event[other]] = True
            self.final_rows, p4, pdg = self.final_rows[~other], p4[~other], pdg[~other]
            self.scattered = take(np.cumsum(~other) - 1, self.scattered, -1)
            offsets = offsets_by_event(event[~other], len(events))
        self.final_state = Particles(offsets, p4, pdg, charge_of(pdg), np.arange(len(pdg)))
        self.beams = self._beams(beams, seen[_LEPTON_BEAM], seen[_HADRON_BEAM])
        self.hadrons_only = (seen[_LEPTON_BEAM] < 0) & (seen[_HADRON_BEAMS] > 1)
        """The events whose only collision is one of two hadrons."""
        self.is_finite = not seen[_NOT_FINITE].any()
        self._nuclear = seen[_NUCLEAR] > 0

    @property
    def scattered_row(self) -> np.ndarray:
        """Each event's scattered lepton as a row of the record, or −1."""
        return take(self.final_rows, self.scattered, -1)

    def _beams(self, p4: np.ndarray, lepton_row: np.ndarray, hadron_row: np.ndarray) -> StoredBeams:
        pdg, hadron_pdg = (
            take(self.record.pdg, rows, 0).astype(np.int64) for rows in (lepton_row, hadron_row)
        )
        (lepton, light), (nucleon, heavy) = as_beams(p4[0], pdg), as_beams(p4[1], hadron_pdg)
        size = energy(nucleon)
        found = np.isfinite(energy(lepton) + size) & (lepton[:, 2] != 0) & (size > 0)
        return StoredBeams(lepton, nucleon, pdg, lepton_row, found, found & (light | heavy))

    def spectators(self) -> np.ndarray:
        """The rows of `final_state` that a nucleus leaves: fragments, and nucleons at rest in it but the struck one."""
        if not self._nuclear.any():
            return np.zeros(0, np.int64)
        _, p4, pdg, *_ = self.final_state
        event = event_of(self.final_state.offsets)
        rows = np.flatnonzero(self._nuclear[event] & np.isin(pdg, (2112, 2212)))
        target = self.beams.nucleon[event[rows]]
        at_rest = dot(p4[rows], target) / target[:, 3]
        slow = at_rest < np.hypot(p4[rows, 3], AT_REST)
        baryons = np.sign(pdg) * (abs(pdg) // 1000 % 10 > 0) * (abs(pdg) < ION)
        baryons[rows[slow]] = 0
        rows = rows[slow][np.lexsort((-at_rest[slow], event[rows[slow]]))]
        struck = (np.diff(event[rows], prepend=-1) > 0) & (np.bincount(event, baryons)[event[rows]] < 1)
        return np.union1d(rows[~struck], np.flatnonzero(self._nuclear[event] & (pdg >= ION)))

    def displaced(self, rows: np.ndarray) -> np.ndarray:
        """Whether these rows of the record were made away from their event's scattered lepton. False for −1."""
        lepton = take(self.scattered_row, np.searchsorted(self.record.offsets, rows, side="right") - 1, -1)
        known, away = (rows >= 0) & (lepton >= 0), np.zeros(len(rows), bool)
        if known.any():
            away[known] = self.record.distance(rows[known], lepton[known]) > PROMPT
        return away
