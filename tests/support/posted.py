"""Small problems with known answers, as a client posts them."""

import os
from pathlib import Path

MISBEHAVING = str(Path(__file__).with_name("misbehaving"))
"""As PYTHONPATH, it gives a server the method `scripted`."""


def divider(volts=9):
    """The node `out` is at two thirds of `volts`, behind 2/3 ohm."""
    arcs = {"from": ["0", "in", "out"], "to": ["in", "out", "0"], "resistance": [0, 1, 2], "source": [volts, 0, 0]}
    return {"kind": "network", "ground": "0", "arcs": arcs}


def ring(count=4):
    """Subnetworks that no earlier test has cached, joined in a ring."""
    fresh = 1 + int.from_bytes(os.urandom(4)) / 2**32
    cell = {"from": [0, 1, 0], "to": [1, 2, 2], "source": [1, 0, 0]}
    cells = {f"c{k}": {"arcs": {**cell, "resistance": [fresh + k, 2, 3]}} for k in range(count)}
    ties = {"from": [f"c{k}.2" for k in range(count)], "to": [f"c{(k + 1) % count}.0" for k in range(count)]}
    return {"kind": "network", "ground": "c0.0", "subnetworks": cells, "arcs": {**ties, "resistance": 1}}


def bakery():
    """Bake at 1 and sell at 3, to a demand of 40 or 100: bake 100 for an expected profit of 110."""
    day = {"cost": [3], "lower": 0, "rows": {"matrix": [[1]], "master": [[-1]], "upper": 0}}
    days = {name: {"template": "day", "weight": 0.5, "upper": most} for name, most in (("quiet", 40), ("busy", 100))}
    return {"kind": "matrix", "sense": "max", "cost": [-1], "lower": 0, "templates": {"day": day}, "blocks": days}


def scripted(**script):
    return {"problem": {"kind": "matrix", "cost": [1], "lower": 0}, "method": "scripted", "options": script}
