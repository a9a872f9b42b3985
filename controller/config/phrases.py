"""A config's settings in words."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.config.schema import Config


def requirement_text(config: "Config") -> str:
    design = config.design
    if design.sensing == "none" or design.scheme == "comm_only":
        return "no sensing constraint"
    bounds = {"snr": f"radar SNR ≥ {design.min_snr_db:g} dB", "crb": f"CRB ≤ {design.max_crb_rad2:g} rad²"}
    bound = bounds[design.sensing]
    return bound + (f" with {design.margin_db:g} dB of margin" if design.margin_db else "")
