"""The keys that describe a simulated room. The loop reads none of them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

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
    """θ2, the target's angle at the RIS."""
    rician_factor_db: float = Field(3.0, ge=-300, le=300)
    """The Rician factor κ (line-of-sight power over scattered power) of the BS-to-RIS link and the users'
    links."""
    bs_ris_exponent: float = Field(2.2, ge=0, le=10)
    """The path-loss exponent from the BS to the RIS (G)."""
    ris_user_exponent: float = Field(2.3, ge=0, le=10)
    """The path-loss exponent from the RIS to a user (h_r)."""
    ris_target_exponent: float = Field(2.2, ge=0, le=10)
    """The path-loss exponent from the RIS to the target (h_rt)."""
    bs_user_exponent: float = Field(3.5, ge=0, le=10)
    """The path-loss exponent from the BS to a user (h_d)."""
    bs_target_exponent: float = Field(2.4, ge=0, le=10)
    """The path-loss exponent from the BS to the target (h_dt)."""
    self_interference_db: float | None = Field(None, ge=-300, le=0)
    """The gain of the self-interference that is left between each pair of the BS's antennas; none if unset.
    The paper uses −110."""


class IndoorSection(Section):
    """A bench in a room. Distances and azimuths count from the surface's centre and its normal."""

    bs_distance_m: float = Field(1.5, ge=0.1, le=1e4)
    """The distance to the middle of the BS's array, which faces the surface."""
    bs_angle_deg: float = Field(-25.0, gt=-90, lt=90)
    """The BS's azimuth."""
    bs_antenna_gain_db: float = Field(12.0, ge=-30, le=60)
    """Each BS antenna's gain over isotropic."""
    user_distance_m: float = Field(4.0, ge=0.1, le=1e4)
    """The distance to each user."""
    user_sector_deg: list[float] = Field([30.0, 70.0], min_length=2, max_length=2)
    """Users stand evenly over these azimuths, each moved a little by the seed."""
    user_antenna_gain_db: float = Field(6.0, ge=-30, le=60)
    """Each user's antenna gain over isotropic."""
    user_blockage_db: float = Field(25.0, ge=-100, le=300)
    """The loss on the users' direct paths."""
    target_distance_m: float = Field(1.2, ge=0.1, le=1e4)
    """The distance to the target."""
    target_angle_deg: float = Field(0.0, gt=-90, lt=90)
    """The target's azimuth."""
    target_rcs_m2: float = Field(1.0, gt=0, le=1e6)
    """The target's radar cross-section."""
    target_blockage_db: float = Field(25.0, ge=-100, le=300)
    """The loss on the target's direct path, each way."""
    rician_factor_db: float = Field(12.0, ge=-300, le=300)
    """The line-of-sight power over the scattered power, on the links to and from the surface."""
    tx_height_m: float = Field(0.0, ge=-1e3, le=1e3)
    """The height of the BS's transmit antennas above the surface's centre."""
    rx_height_m: float = Field(0.0, ge=-1e3, le=1e3)
    """The height of its receive antennas. At the same height, the same antennas do both."""
    wall_reflection: float = Field(0.0, ge=0, le=1)
    """The amplitude that each wall, the floor and the ceiling reflect. Above 0, every path has its true delay."""
    size_m: list[Annotated[float, Field(ge=1, le=1e3)]] = Field([10.0, 3.0, 7.0], min_length=3, max_length=3)
    """The room's width, height and depth. The surface stands 0.3 m in front of the middle of a wall."""
    coupling_db: float | None = Field(None, ge=-300, le=-6)
    """Coupling between elements, as the error of the best linear model of the surface; none if unset."""
    target_scatterers: int = Field(1, ge=1, le=64)
    """The points that share the target's cross-section."""
    target_size_m: float = Field(0.08, ge=0, le=10)
    """The diameter of the ball that holds those points, if there are several."""
    target_speed_m_s: float | None = Field(None, ge=0, le=100)
    """The target goes to and fro along its path at this speed. If unset, it moves only in a track, at 0.1 m/s."""
    target_path: Literal["line", "arc"] = "line"
    """A straight `line`, or an `arc` around the surface, on which azimuth and distance change evenly."""
    target_end_angle_deg: float | None = Field(None, gt=-90, lt=90)
    """The azimuth at which its path ends; `target_angle_deg` if unset."""
    target_end_distance_m: float | None = Field(None, ge=0.1, le=1e4)
    """The distance at which its path ends; `target_distance_m` if unset."""
    bystander_rcs_m2: float = Field(0.0, ge=0, le=1e6)
    """The radar cross-section of a person who stays in the room; nobody if 0."""
    bystander_distance_m: float = Field(3.0, ge=0.1, le=1e4)
    """The distance to that person."""
    bystander_angle_deg: float = Field(15.0, gt=-90, lt=90)
    """The bystander's azimuth."""
    bystander_sway_m: float = Field(0.004, ge=0, le=1)
    """How far the bystander sways each way, about once in three seconds."""

    @model_validator(mode="after")
    def _has_a_path(self) -> Self:
        if self.target_speed_m_s and (self.target_end_angle_deg, self.target_end_distance_m) == (None, None):
            raise ValueError("a target with a speed needs target_end_angle_deg or target_end_distance_m.")
        return self


class Mishaps(Section):
    """What can go wrong on the bench. A port is `tx1`, `tx2`, …, `rx1`, … at the BS, or `user1`, …."""

    target: Literal["standing", "fallen", "absent"] = "standing"
    """A `fallen` target's echo is 20 dB weaker. An `absent` one is never in the room."""
    operator: Literal["obeys", "ignores", "inverts"] = "obeys"
    """What the operator does when asked to take the target away, or to put it back."""
    dead_ports: list[str] = Field(default_factory=list)
    """Ports that pass nothing, such as `tx2`, `rx1` or `user1`. They are counted from 1."""
    loose_ports: list[str] = Field(default_factory=list)
    """Ports whose connector is loose, named in the same way."""
    loose_loss_db: float = Field(6.0, ge=0, le=300)
    """The loss in a loose connector."""
    loose_phase_deg: float = Field(40.0, ge=-180, le=180)
    """The phase that a loose connector adds."""
    loose_period_s: float = Field(0.0, ge=0, le=1e6)
    """A loose connector works properly in the second half of each such period. With 0 it is always loose."""
    swapped_users: bool = False
    """Whether the cables of the first two users are swapped."""
    mounting: Literal["upright", "mirrored", "upside_down"] = "upright"
    """How the surface really hangs, against what the controller believes."""


class SimSection(Mishaps):
    """The kind of simulated room, and its flaws and mishaps. Every flaw is off by default."""

    room: Literal["scenario", "indoor"] = "scenario"
    """Which table the room is built from. If a channel file did not come from a sounding, the room is built
    from that file."""
    redraw: bool = False
    """Draw new random channels for each point of a setting."""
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
    """The gain of the clutter, which is the echo of furniture and other fixed things; none if unset."""
    bounce: bool = False
    """Whether the BS hears its own signal straight back from the surface (indoor room only)."""
    dead_elements: int = Field(0, ge=0)
    """The number of elements that are stuck in state 0."""
    drift_deg_per_minute: float = Field(0.0, ge=0, le=3600)
    """The rms rate at which the phase of each chain, and of each leakage path, wanders."""
    chain_walk_deg: float = Field(0.0, ge=0, le=3600)
    """The phase of each of the BS's chains takes a random walk, which goes this far (rms) in a minute."""
    synthesiser_noise_deg: float = Field(0.0, ge=0, le=60)
    """The rms phase noise of each synthesiser. Two chains share one, and each user has its own."""
    phase_noise_corner_hz: float = Field(30e3, ge=1, le=1e10)
    """Phase noise is flat up to this frequency, and falls by 20 dB a decade above it."""
    clock_error_ppm: float = Field(0.0, ge=0, le=200)
    """Each user's reference is off by a fixed amount within ± this. It moves the LO and the sample clock."""
    carrier_leakage_db: float | None = Field(None, ge=-300, le=0)
    """The carrier that each transmit chain leaks while it is on, against full scale; none if unset."""
    rx_dc_db: float | None = Field(None, ge=-300, le=0)
    """The DC that is left in each receive chain, against full scale; none if unset."""
    dc_notch_hz: float = Field(0.0, ge=0, le=1e9)
    """The width, between its −3 dB points, of the notch that a receiver's DC tracking cuts."""
    tx_image_db: float | None = Field(None, ge=-300, le=0)
    """The IQ image of each transmit chain, against the signal; none if unset."""
    rx_image_db: float | None = Field(None, ge=-300, le=0)
    """The IQ image of each receive chain, against the signal; none if unset."""
    tx_third_order_db: float | None = Field(None, ge=-300, le=0)
    """A transmit chain's third-order products, against two tones that each have its share of the power."""
    rx_third_order_db: float | None = Field(None, ge=-300, le=0)
    """A receive chain's third-order products, against two tones that are each 20 dB under full scale."""
    filter_droop_db: float = Field(0.0, ge=0, le=40)
    """The loss in each transmit and each receive chain's filter at the edge of the signal's band."""
    filter_spread: float = Field(0.0, ge=0, le=1)
    """Each chain's droop differs from that by a share within ± this."""
    chain_delay_s: float = Field(0.0, ge=0, le=1e-3)
    """Each chain has its own delay, between 0 and this."""
    state_error_db: float = Field(0.0, ge=0, le=20)
    """Each state of the surface but the first reflects this much more, or less, than the controller believes."""
    state_error_deg: float = Field(0.0, ge=0, le=180)
    """The phase of each of those states is wrong by this much, up or down."""
    mishaps_from_point: int | None = Field(None, ge=0)
    """The mishaps, from `target` to `mounting`, begin as this point is measured; from the start if unset."""
    device_delays: bool = False
    """Whether sends and captures take the room's time in a run. In `search` and `locate` they always do."""
    point_interval_s: float = Field(10.0, ge=0, le=1e6)
    """The room's time from one point of a run to the next."""
    faults: dict[str, Any] = Field(default_factory=dict)
    """Faults to inject into the emulators; see docs/emulators.md."""
