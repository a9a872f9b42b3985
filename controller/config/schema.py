"""Every key of a config. The defaults are the paper's scenario; docs/configuration.md is made from this file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from controller import limits
from controller.config.locating import CalibrationSection, LocateSection
from controller.config.parts import Parts
from controller.config.searching import SearchSection
from controller.config.section import Role, Section, keys_with
from controller.config.simulation import IndoorSection, ScenarioSection, SimSection
from controller.config.surface import SurfaceSection

CONFIG_FORMAT = 1


class RunSection(Section):
    seed: Annotated[int, Role.DESIGN] = Field(1, ge=0, lt=2**63)
    """Seeds the simulated room, the pilots and the solver."""
    points: Annotated[int, Role.ANYTIME | Role.WHOLE_RUN] = Field(3, ge=1, le=limits.MAX_POINTS)
    """Passes through the loop, for each setting of a campaign."""
    baselines: Annotated[bool, Role.ANYTIME] = False
    """Also measure each point with the surface in a uniform and in a random pattern."""
    keep_iq: Annotated[bool, Role.ANYTIME] = False
    """Keep each measurement's raw samples as SigMF."""
    reconnects: Annotated[int, Role.ANYTIME] = Field(3, ge=0, le=100)
    """How often a point is started again after a device fails, before the run stops."""
    reconnect_wait_s: Annotated[float, Role.ANYTIME] = Field(1.0, ge=0, le=3600)
    """The wait before the first reconnection. It doubles each time."""


class RadioSection(Section):
    antennas: Annotated[int, Role.DESIGN] = Field(6, ge=1, le=limits.MAX_ANTENNAS)
    """M, the BS's transmit antennas, and as many receive antennas."""
    users: Annotated[int, Role.DESIGN] = Field(4, ge=0, le=limits.MAX_USERS)
    """K. It may be 0."""
    radar: Annotated[bool, Role.DESIGN] = True
    """Whether the BS has a receiver. Without one there is no target, and `design.sensing` is `none`."""
    carrier_hz: Annotated[float, Role.DESIGN] = Field(5.5e9, ge=1e6, le=1e12)
    """The LO of every radio."""
    sample_rate_hz: float = Field(1e6, ge=1e3, le=1e10)
    """The sample rate of every radio."""
    antenna_pitch_m: Annotated[float | None, Role.DESIGN] = Field(None, gt=0, le=100)
    """The spacing of the BS's line array; half a wavelength if unset."""
    user_noise_dbm: Annotated[float, Role.DESIGN] = Field(-90.0, ge=-250, le=100)
    """σ_k², in the symbol rate's bandwidth. Sounding measures it instead."""
    radar_noise_dbm: Annotated[float, Role.DESIGN] = Field(-90.0, ge=-250, le=100)
    """σ_r², likewise."""
    max_frequency_offset_hz: float = Field(0.0, ge=0)
    """How far a user's LO may be from the BS's. With 0 they share a reference."""


class DesignSection(Section):
    power_dbm: float = Field(32.0, ge=-150, le=100)
    """The budget for ‖W‖_F², over all antennas."""
    sensing: Literal["snr", "crb", "none"] = "snr"
    """Which sensing constraint holds."""
    min_snr_db: float = Field(7.0, ge=-200, le=300)
    """Γ_t, the radar's least output SNR in one frame."""
    max_crb_rad2: float = Field(0.02, gt=0)
    """ε, the greatest CRB summed over both angles."""
    margin_db: float = Field(0.0, ge=0, le=60)
    """The design aims this far inside the sensing constraint."""
    method: Literal["paper", "joint", "own"] = "paper"
    """The paper's Algorithms 1 and 2, or the joint solver alone. Giving a designer or a `file` selects `own`."""
    file: str = ""
    """A .npz or .mat with your own `W`, `phi` and perhaps `u`, which is sent in place of a solver's design."""
    refit: bool = False
    """Keep only the φ of your own design, and let risloop design W and u for it."""
    polish: bool = True
    """Whether the joint solver improves on the result of `paper`."""
    scheme: Literal["proposed", "comm_only", "bf_only", "separate"] = "proposed"
    """The paper's design, or one of its baselines."""
    subsolver: Literal["fast", "cvxpy"] = "fast"
    """What solves the convex steps of the paper's algorithms."""
    starts: int | None = Field(None, ge=1, le=1000)
    """The joint solver's starts; it chooses if unset."""
    si_formula: Literal["physical", "printed"] = "physical"
    """The SINR under self-interference that the design uses. The loop always predicts with `physical`."""


class TargetSection(Section):
    gain: Annotated[float, Role.DESIGN] = Field(1.0, gt=0)
    """σ_t², for known channels and files. A sounded echo carries its own scale."""
    fluctuating: bool = False
    """Whether α is drawn from CN(0, σ_t²) for each frame, or is fixed."""
    false_alarm: Annotated[float, Role.ANYTIME] = Field(0.01, gt=0, lt=1)
    """The detector's P_FA."""


class FrameSection(Section):
    symbols: Annotated[int, Role.DESIGN] = Field(1024, ge=32, le=limits.MAX_FRAME_SYMBOLS)
    """L, the payload's length."""
    preamble_symbols: int = Field(128, ge=64, le=limits.MAX_FRAME_SYMBOLS)
    """The pilot's length. Lengthen it where frames are lost."""
    oversampling: int = Field(1, ge=1, le=16)
    """Samples a symbol. Real radios need 2 or more, to keep clear of their filters' edges."""
    average: Annotated[int, Role.ANYTIME] = Field(256, ge=2, le=16_384)
    """The frames in one measurement."""
    confidence: Annotated[float, Role.ANYTIME] = Field(0.95, ge=0.5, lt=1)
    """The level of every interval."""


class ChannelsSection(Section):
    source: Literal["sounded", "file", "known"] = "known"
    """Sounded over the air, read from `file`, or (in simulation only) known."""
    file: str = ""
    """A .npz or .mat channel file. It sets M, N and K."""
    names: dict[str, str | int] = Field(default_factory=dict)
    """For a key of the [channel file](files.md#other-names), the variable that holds it: `{G = "H1"}`."""
    convention: Literal["transpose", "hermitian"] | None = None
    """`hermitian` if the file holds the vectors h of y = hᴴx; `transpose`, or unset, for y = hᵀx."""
    draw: int | None = Field(None, ge=0)
    """Which draw to take, counted from 0, if the file holds several."""
    draw_axis: Literal["first", "last"] | None = None
    """`first` or `last`: the axis along which the file's draws lie, where the shapes cannot tell."""


class SoundingSection(Section):
    patterns_per_group: float = Field(4.0, ge=1.5, le=100)
    """Patterns sent for each unknown: each group of elements, and the direct path."""
    average: int = Field(2, ge=2, le=1024)
    """The frames captured under each pattern."""
    refresh_every: int = Field(8, ge=1)
    """Patterns between two looks at the leakage."""
    probe: bool = False
    """Sound the target's transmit channel with a receiver at its place, [devices.probe]."""
    max_error_db: float = Field(-10.0, le=0)
    """A sounding whose error on the surface's part is above this flags its points as a poor fit."""
    resound_gap_db: Annotated[float, Role.ANYTIME] = Field(2.0, gt=0)
    """Sound in full again after a point whose prediction, or whose channels, are this far off."""


class SafetySection(Section):
    max_power_dbm: float | None = None
    """No point may ask for more. The hardware backend needs it set."""
    band_hz: list[float] | None = Field(None, min_length=2, max_length=2)
    """The lowest and highest frequency that the signal may occupy. The hardware backend needs it set."""


class Config(Section):
    format: Annotated[Literal[1], Role.WHOLE_RUN] = 1
    """The version of this file's format."""
    run: RunSection = RunSection()
    radio: RadioSection = RadioSection()
    surface: Annotated[SurfaceSection, Role.DESIGN] = SurfaceSection()
    design: Annotated[DesignSection, Role.ANYTIME | Role.DESIGN] = DesignSection()
    target: TargetSection = TargetSection()
    frame: FrameSection = FrameSection()
    channels: ChannelsSection = ChannelsSection()
    sounding: SoundingSection = SoundingSection()
    calibration: Annotated[CalibrationSection, Role.ANYTIME] = CalibrationSection()
    locate: LocateSection = LocateSection()
    search: SearchSection = SearchSection()
    safety: Annotated[SafetySection, Role.WHOLE_RUN] = SafetySection()
    scenario: Annotated[ScenarioSection, Role.DESIGN] = ScenarioSection()
    indoor: IndoorSection = IndoorSection()
    sim: SimSection = SimSection()
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A table for each device, with its `driver` and that driver's options."""
    campaign: Annotated[dict[str, list[Any]], Role.WHOLE_RUN] = Field(default_factory=dict)
    """The values that each swept key takes. The run goes through every combination."""

    _parts: Parts | None = PrivateAttr(None)

    @property
    def parts(self) -> Parts:
        """The parts that the bench has, or those of them that a job is `using`."""
        radio = self.radio
        return self._parts or Parts.described(radio.radar, radio.users, self.sounding.probe, self.devices)

    def using(self, parts: Parts) -> Self:
        """Return the config from which a backend builds only these parts."""
        narrowed = self.model_copy()
        narrowed._parts = parts
        return narrowed

    def setup(self) -> tuple[dict[str, Any], Parts]:
        """Return all whose change means opening the bench, and sounding it, anew."""
        return self.model_dump(exclude=keys_with(Config, Role.ANYTIME)), self.parts

    @staticmethod
    def has_role(key: str, role: Role) -> bool:
        table, _, name = key.partition(".")
        keys = keys_with(Config, role).get(table, {})
        return keys is True or name in keys

    @model_validator(mode="before")
    @classmethod
    def _no_sensing_without_a_radar(cls, table: Any) -> Any:
        match table:
            case {"radio": {"radar": False}} if isinstance(design := table.get("design", {}), dict):
                return {**table, "design": {**design, "sensing": "none"}}
        return table

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        elements = self.surface.rows * self.surface.columns
        if elements > limits.MAX_ELEMENTS:
            raise ValueError(
                f"surface.rows × surface.columns is {elements}; the limit is {limits.MAX_ELEMENTS}."
            )
        if self.channels.source == "file" and not self.channels.file:
            raise ValueError('channels.source is "file", so channels.file must name a .npz or .mat file.')
        if self.scenario.user_angles_deg and len(self.scenario.user_angles_deg) != self.radio.users:
            raise ValueError(
                f"scenario.user_angles_deg must have one angle for each of {self.radio.users} users."
            )
        return self
