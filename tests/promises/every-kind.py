#!/usr/bin/env python3
"""Prints runs of every kind and method, which open every kind of alarm but `silent`.

`every-kind.py first` prints those that a fixture stores; `every-kind.py later` those that it streams on with.
"""

import json
import random
import sys
from datetime import UTC, datetime, timedelta
from typing import Any

Run = dict[str, Any]

START = datetime(2026, 3, 2, tzinfo=UTC)
NOISE = random.Random(1)

# Component: certified amount, area per unit of amount, retention time.
GAS = {
    "nitrogen": (2.0, 1000, 1.5),
    "methane": (92.0, 850, 1.9),
    "ethane": (4.6, 1220, 3.3),
    "propane": (1.4, 1530, 4.6),
}
SULFUR = {"hydrogen-sulfide": (4.0, 500, 3.23), "dimethyl-sulfide": (4.0, 500, 6.77)}
AMINE = {"acetic-acid": (2.0, 1000, 3.34), "ethylene-glycol": (2.0, 1540, 5.49)}


def run(instrument: str, method: str, run_id: str, hours: float, **fields: Any) -> Run:
    time = (START + timedelta(hours=hours)).isoformat()
    return {"id": run_id, "time": time, "lab": "north", "instrument": instrument, "method": method, **fields}


def peaks(table: dict[str, tuple[float, int, float]], size: float = 1, delay: float = 1) -> list[Run]:
    return [
        {
            "component": name,
            "rt": round(rt * delay, 3),
            "area": round(amount * response * size * NOISE.gauss(1, 0.0003), 2),
        }
        for name, (amount, response, rt) in table.items()
    ]


def certificate(table: dict[str, tuple[float, int, float]]) -> dict[str, float]:
    return {name: amount for name, (amount, _, _) in table.items()}


def gas(instrument: str, run_id: str, hours: float, size: float = 1, delay: float = 1, **fields: Any) -> Run:
    return run(instrument, "gb-t-13610", run_id, hours, peaks=peaks(GAS, size, delay), **fields)


def gas_calibration(instrument: str, name: str, hours: float, sizes: tuple[float, float] = (1, 1)) -> list[Run]:
    return [
        gas(instrument, f"{name}-{place + 1}", hours + place / 6, size, kind="calibration", standard=certificate(GAS))
        for place, size in enumerate(sizes)
    ]


def control(instrument: str, material: str, hours: int, ethane: float, **fields: Any) -> Run:
    values = {"ethane": round(NOISE.gauss(ethane, 0.004), 4), "propane": round(NOISE.gauss(1.4, 0.002), 4)}
    return run(
        instrument,
        "gb-t-13610",
        f"{instrument}-c{hours}",
        hours,
        kind="control",
        material=material,
        values=values,
        **fields,
    )


def sulfur(run_id: str, hours: float, size: float = 1, **fields: Any) -> Run:
    on_sulfur = [{**peak, "channel": "S181"} for peak in peaks(SULFUR, size)]
    on_carbon = [{"component": "n-pentane", "channel": "C179", "rt": 6.47, "area": round(125000 * size)}]
    return run("aed-1", "astm-d6968", run_id, hours, peaks=on_sulfur + on_carbon, **fields)


def amine(run_id: str, hours: float, size: float, **fields: Any) -> Run:
    is_blank = fields.get("kind") == "blank"
    internal = [] if is_blank else [{"component": "ISTD", "rt": 16.86, "area": 10000}]
    weighed = {"sample_mass_g": 1.0, "istd_mass_g": 0.1, "istd_percent": 50.0}
    analytes = peaks(AMINE, size) if size else []
    return run("fid-1", "t-ciesc-amine", run_id, hours, peaks=analytes + internal, conditions=weighed, **fields)


def first() -> list[Run]:
    sulfur_standard = {**certificate(SULFUR), "n-pentane": 25.0}
    runs = [
        sulfur("s-lin-1", 0, 0.5, kind="linearity", standard={"hydrogen-sulfide": 2.0}),
        sulfur("s-lin-2", 0.5, 1, kind="linearity", standard={"hydrogen-sulfide": 4.0}),
        sulfur("s-lin-3", 1, 2, kind="linearity", standard={"hydrogen-sulfide": 8.0}),
        sulfur("s-cal-1", 2, kind="calibration", standard=sulfur_standard),
        run("aed-1", "astm-d6968", "s-blank", 2.5, kind="blank"),
        sulfur("s-1", 3, 1.5, sample="Inlet"),
        sulfur("s-2", 3.5, 1.5, sample="Inlet"),
        sulfur("s-spike", 4, 2.5, kind="spike", sample="Inlet", standard={"hydrogen-sulfide": 4.0}),
        sulfur("s-cal-2", 10, 0.87, kind="calibration", standard=sulfur_standard),
        sulfur("s-3", 11, 1.3, sample="Outlet"),
        amine("a-blank-1", 0, 0, kind="blank"),
        amine("a-cal-1", 1, 1, kind="calibration", standard=certificate(AMINE)),
        amine("a-cal-2", 1.5, 1, kind="calibration", standard=certificate(AMINE)),
        amine("a-1", 2, 0.4, sample="Lean", info={"batch": "B-1"}),
        amine("a-2", 2.5, 0.4, sample="Lean", info={"batch": "B-1"}),
        amine("a-blank-2", 3, 0.05, kind="blank"),
        amine("a-3", 3.5, 0.3, sample="Rich"),
        amine("a-blank-3", 4, 0, kind="blank"),
        amine("a-4", 5, 0.2, sample="Flash"),
    ]
    # Two instruments see one cylinder lose ethane; a third drifts alone; a fourth is off its certificate.
    for hours in range(30):
        has_moved = hours >= 24
        runs += [control(name, "CYL-1", hours, 4.45 if has_moved else 4.6) for name in ("gc-1", "gc-2")]
        runs.append(control("gc-3", "CYL-3", hours, 4.75 if has_moved else 4.6))
    runs.append(run("gc-3", "gb-t-13610", "under-drift", 29.5, values={"ethane": 4.31}))
    runs += [control("gc-4", "CYL-4", hours, 4.9, standard={"ethane": 4.6}) for hours in range(5)]
    runs += gas_calibration("gc-5", "rejected", 0) + gas_calibration("gc-5", "rejected-again", 6, (1, 1.03))
    runs += gas_calibration("gc-6", "late", 0) + [gas("gc-6", "before-late", 5, sample="S-6")]
    runs += gas_calibration("gc-6", "late-again", 3, (1.002, 1.002))
    runs += gas_calibration("gc-7", "trend", 0) + [gas("gc-7", "before-trend", 5)]
    runs += gas_calibration("gc-7", "trend-again", 12, (1.07, 1.07))
    runs += gas_calibration("gc-8", "flow", 0)
    runs += [gas("gc-8", f"flow-s{step}", 1 + step / 4, delay=1.018 if step > 12 else 1) for step in range(20)]
    runs += gas_calibration("gc-9", "total", 0) + [gas("gc-9", f"total-s{step}", 1 + step, 0.985) for step in range(5)]
    runs += gas_calibration("gc-10", "overdue", 0) + [gas("gc-10", "overdue-s", 40)]
    runs += gas_calibration("gc-11", "plain", 0) + [gas("gc-11", f"plain-s{step}", 1 + step) for step in range(3)]
    runs.append(gas("gc-11", "rr-north", 5, material="RR-1"))
    runs.append({**run("gc-1", "gb-t-13610", "rr-south", 6, material="RR-1", values={"ethane": 4.9}), "lab": "south"})
    return runs


def later() -> list[Run]:
    """Each needs something that the fixture has stored."""
    return [
        sulfur("s-4", 11.5, 1.3, sample="Outlet"),
        sulfur("s-lin-4", 12, 3, kind="linearity", standard={"hydrogen-sulfide": 12.0}),
        amine("a-5", 5.5, 0.2, sample="Flash"),
        control("gc-3", "CYL-3", 30, 4.75),
        run("gc-3", "gb-t-13610", "still-under-drift", 30.5, values={"ethane": 4.32}),
        gas("gc-5", "after-rejected", 7),
        gas("gc-11", "plain-later", 8),
    ]


if __name__ == "__main__":
    for line in {"first": first, "later": later}[sys.argv[1]]():
        print(json.dumps(line))
