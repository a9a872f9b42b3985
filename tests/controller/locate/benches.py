"""A quick bench: `small` with short frames, and a surface that switches by columns."""

import risloop

QUICK = {"surface.group_rows": 16, "frame.symbols": 256, "indoor.target_distance_m": 1.1}


def located(folder, config="small", settings=(), **arguments):
    return risloop.locate(config, folder, settings=QUICK | dict(settings), **arguments)


def flags_of(point, kind):
    return [flag.detail for flag in point.doubts if flag.kind == kind]
