"""The quick oscillators' twins in OpenSees. Call through `run_isolated`."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np

from spanwatch.structure.opensees import load_opensees

DAMPING, HARDENING, UNLOADING = 0.05, 0.02, 0.26


def in_opensees(ground, rate_hz, loop, cases, substeps):
    """Return the peak displacement for each (period_s, yield_ms2, record), and the CPU time for all.

    Each run is one `analyze` call with an envelope recorder, so no Python runs between its steps.
    """
    ops, peaks = load_opensees(), []
    ops.wipe()  # the child may have served another job
    series = [column.tolist() for column in ground.T]
    with tempfile.TemporaryDirectory() as folder:
        envelope, started = Path(folder) / "envelope", time.process_time()
        for period_s, strength, record in cases:
            omega = 2 * math.pi / period_s
            ops.model("basic", "-ndm", 1, "-ndf", 1)
            ops.node(1, 0.0)
            ops.node(2, 0.0, "-mass", 1.0)
            ops.fix(1, 1)
            if loop == "bilinear":
                ops.uniaxialMaterial("Steel01", 1, strength, omega**2, HARDENING)
            else:
                backbone = [
                    strength,
                    strength / omega**2,
                    strength * (1 + 999 * HARDENING),
                    1000 * strength / omega**2,
                ]
                ops.uniaxialMaterial(
                    "Hysteretic", 1, *backbone, *(-value for value in backbone), 1.0, 1.0, 0.0, 0.0, UNLOADING
                )
            ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
            ops.timeSeries("Path", 1, "-dt", 1 / rate_hz, "-values", *series[record])
            ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
            ops.rayleigh(2 * DAMPING * omega, 0.0, 0.0, 0.0)
            ops.recorder(
                "EnvelopeNode", "-file", str(envelope), "-precision", 10, "-node", 2, "-dof", 1, "disp"
            )
            ops.constraints("Plain")
            ops.numberer("Plain")
            ops.system("ProfileSPD")
            ops.test("NormDispIncr", 1e-10, 50)
            ops.algorithm("Newton")
            ops.integrator("Newmark", 0.5, 0.25)
            ops.analysis("Transient")
            assert ops.analyze((len(ground) - 1) * substeps, 1 / (rate_hz * substeps)) == 0
            ops.wipe()
            peaks.append(float(envelope.read_text().split()[-1]))
        return np.array(peaks), time.process_time() - started
