"""The keys that describe a simulated room. The loop reads none of them."""

from typing import Any, Literal

from pydantic import Field

from controller.config.section import Section


class ScenarioSection(Section):
    """The paper's outdoor geometry."""

    bs_distance_m: float = Field(50.0, ge=0.01, le=1e6)
    """From the BS to the RIS."""
    user_distance_m: float = Field(8.0, ge=0.01, le=1e6)
    """From the RIS to each user."""
    user_angles_deg: list[float] = Field(default_factory=list)
    """Each user's angle at the RIS; drawn uniformly on 0 to 90° if empty."""
    target_distance_m: float = Field(3.0, ge=0.01, le=1e6)
    """From the RIS to the target."""
    target_angle_deg: float = 45.0
    """θ2."""
    rician_factor_db: float = Field(3.0, ge=-300, le=300)
    """κ, for G and the users' links."""
    bs_ris_exponent: float = Field(2.2, ge=0, le=10)
    """The path-loss exponent of G."""
    ris_user_exponent: float = Field(2.3, ge=0, le=10)
    """The path-loss exponent of h_r."""
    ris_target_exponent: float = Field(2.2, ge=0, le=10)
    """The path-loss exponent of h_rt."""
    bs_user_exponent: float = Field(3.5, ge=0, le=10)
    """The path-loss exponent of h_d."""
    bs_target_exponent: float = Field(2.4, ge=0, le=10)
    """The path-loss exponent of h_dt."""
    self_interference_db: float | None = Field(None, ge=-300, le=0)
    """The power of each entry of the residual H_SI (the paper uses −110); none if unset."""


class IndoorSection(Section):
    """A bench in a room. Distances and azimuths count from the surface's centre and its normal."""

    bs_distance_m: float = Field(1.5, ge=0.1, le=1e4)
    """To the middle of the BS's array, which faces the surface."""
    bs_angle_deg: float = Field(-25.0, gt=-90, lt=90)
    """The BS's azimuth."""
    bs_antenna_gain_db: float = Field(12.0, ge=-30, le=60)
    """Each BS antenna's gain over isotropic."""
    user_distance_m: float = Field(4.0, ge=0.1, le=1e4)
    """To each user."""
    user_sector_deg: list[float] = Field([30.0, 70.0], min_length=2, max_length=2)
    """Users stand evenly over these azimuths, each moved a little by the seed."""
    user_antenna_gain_db: float = Field(6.0, ge=-30, le=60)
    """Each user's antenna gain over isotropic."""
    user_blockage_db: float = Field(25.0, ge=-100, le=300)
    """The loss on the users' direct paths."""
    target_distance_m: float = Field(1.2, ge=0.1, le=1e4)
    """To the target."""
    target_angle_deg: float = Field(0.0, gt=-90, lt=90)
    """The target's azimuth."""
    target_rcs_m2: float = Field(1.0, gt=0, le=1e6)
    """The target's radar cross-section."""
    target_blockage_db: float = Field(25.0, ge=-100, le=300)
    """The loss on the target's direct path, each way."""
    rician_factor_db: float = Field(12.0, ge=-300, le=300)
    """Line of sight over scatter, on the links to and from the surface."""


class SimSection(Section):
    """The room's kind, and what is wrong with its radios. Everything is off by default."""

    room: Literal["scenario", "indoor"] = "scenario"
    """Which table the room is built from. A channel file that was not sounded is itself the room."""
    redraw: bool = False
    """Draw new channels for each repeat of a point."""
    tx_loss_db: float = Field(0.0, ge=-100, le=300)
    """A loss after the transmitter that the controller is not told of."""
    tx_loss_from_point: int | None = Field(None, ge=0)
    """The loss begins between this point's sounding and its measurement; from the start if unset."""
    chain_gain_db: float = Field(0.0, ge=0, le=20)
    """The rms gain error of each of the BS's RF chains."""
    chain_phase_deg: float = Field(0.0, ge=0, le=180)
    """Each chain's phase is uniform within ± this."""
    frequency_offset_hz: float = Field(0.0, ge=0)
    """Each user's LO is off by a fixed amount within ± this."""
    capture_phase: bool = False
    """Whether each capture of a user starts at an unknown phase."""
    phase_noise_deg: float = Field(0.0, ge=0, le=60)
    """The rms phase noise between a user and the BS."""
    delay: bool = False
    """Whether each capture starts at an unknown, fractional point of the frame. Emulated radios always do."""
    converter_bits: int = Field(0, ge=0, le=24)
    """The converters' resolution; 0 for ideal ones. Emulated radios have their own."""
    user_full_scale_dbm: float = Field(-40.0, ge=-200, le=100)
    """The power at which a user's converter clips."""
    radar_full_scale_dbm: float = Field(-30.0, ge=-200, le=100)
    """The power at which the BS's converters clip."""
    meter_noise_db: float = Field(0.0, ge=0, le=20)
    """The rms error of each reading of a meter. A complex reading's phase has the matching error."""
    leakage_db: float | None = Field(None, ge=-300, le=0)
    """The gain from each transmit antenna to each receive antenna; none if unset."""
    clutter_db: float | None = Field(None, ge=-300, le=0)
    """The gain of the walls' echo; none if unset."""
    bounce: bool = False
    """Whether the BS hears its own signal straight back from the surface (indoor room only)."""
    dead_elements: int = Field(0, ge=0)
    """Elements stuck in their first state."""
    drift_deg_per_minute: float = Field(0.0, ge=0, le=3600)
    """The rms rate at which the phase of each chain, and of each leakage path, wanders."""
    point_interval_s: float = Field(10.0, ge=0, le=1e6)
    """The room's time from one point to the next."""
    faults: dict[str, Any] = Field(default_factory=dict)
    """Faults to inject into the emulators; see docs/emulators.md."""
