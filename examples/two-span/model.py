"""A bridge as an OpenSeesPy script: a plane frame of two spans on one column, in N, m and kg."""

import openseespy.opensees as ops

PARAMETERS = {"deck": "stiffness", "bent-2": "stiffness", "bearings": "spring"}
PIERS = {"bent-2": (100, 10)}  # base and top node

STATIONS_M = [3.048 * i for i in range(10)] + [30.48 + 3.81 * i for i in range(11)]
SEGMENTS = [
    {
        "member": "deck",
        "from_m": STATIONS_M[i],
        "to_m": STATIONS_M[i + 1],
        "parameter": "deck",
        "elements": [i],
    }
    for i in range(20)
]


def build(factors):
    """The elastic model, for updating."""
    add_deck(factors)
    ops.element("elasticBeamColumn", 100, 100, 10, 1.94, 27.6e9 * factors["bent-2"], 0.30, 1)


def build_nonlinear(factors):
    """The model for campaigns: here the column is cracked, and yields at 12 MN m."""
    add_deck(factors)
    ops.uniaxialMaterial("Elastic", 2, 27.6e9 * 1.94)
    ops.uniaxialMaterial("Steel01", 3, 12e6, 0.55 * 27.6e9 * 0.30 * factors["bent-2"], 0.02)
    ops.section("Aggregator", 1, 2, "P", 3, "Mz")
    ops.beamIntegration("Lobatto", 1, 1, 4)
    ops.element("forceBeamColumn", 100, 100, 10, 1, 1)


def demands():
    """Optional: further quantities whose peaks a campaign keeps. Piers' drifts are kept anyway."""
    return {"bent-2_shear": ops.eleForce(100, 1) / 1000, "joint": ops.nodeDisp(20, 1)}


def add_deck(factors):
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    for node, x_m in enumerate(STATIONS_M):
        ops.node(node, x_m, 0.0)
    for left in range(20):
        ops.element(
            "elasticBeamColumn", left, left, left + 1, 5.5, 27.6e9 * factors["deck"], 3.0, 1, "-mass", 14500.0
        )
    ops.uniaxialMaterial("Elastic", 1, 2e9 * factors["bearings"])
    for end in (0, 20):
        ops.node(200 + end, STATIONS_M[end], 0.0)
        ops.fix(200 + end, 1, 1, 1)
        ops.element("zeroLength", 200 + end, 200 + end, end, "-mat", 1, "-dir", 2)
    ops.node(100, 30.48, -6.706)
    ops.fix(100, 1, 1, 1)
