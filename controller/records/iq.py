"""Raw samples as SigMF recordings."""

import hashlib
import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from controller.files.atomic import replacing
from controller.shapes import ComplexArray

SIGMF_VERSION = "1.2.0"


def write_iq(
    folder: str | Path,
    *,
    point: int,
    link: str,
    samples: ComplexArray,
    sample_rate_hz: float,
    carrier_hz: float,
    backend: str,
) -> Path:
    """Keep one capture under iq/ in the run's folder, and return its .sigmf-meta file.

    A point that is measured again, after a resumption, replaces its recording.

    Args:
        samples: Shape (antennas, count), in √W. The antennas become SigMF's interleaved channels.
    """
    samples = np.atleast_2d(samples)
    data = samples.T.astype("<c8").tobytes()
    meta = {
        "global": {
            "core:version": SIGMF_VERSION,
            "core:datatype": "cf32_le",
            "core:sample_rate": float(sample_rate_hz),
            "core:num_channels": len(samples),
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": "risloop",
            "core:hw": f"risloop's {backend} backend",
            "core:description": f"Point {point}, {link}. |sample|^2 is in watts at the antenna port.",
        },
        "captures": [
            {
                "core:sample_start": 0,
                "core:frequency": float(carrier_hz),
                "core:datetime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            }
        ],
        "annotations": [],
    }
    path = Path(folder) / "iq" / f"point{point:06d}_{link}.sigmf-meta"
    with replacing(path.with_suffix(".sigmf-data")) as file:
        file.write(data)
    with replacing(path) as file:
        file.write(json.dumps(meta, indent=2).encode())
    return path
