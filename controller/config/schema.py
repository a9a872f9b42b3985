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
    """The seed of the random numbers in the simulated room, the pilots and the solver."""
    points: Annotated[int, Role.ANYTIME | Role.WHOLE_RUN] = Field(3, ge=1, le=limits.MAX_POINTS)
    """How many points are measured. A campaign measures this many at each of its settings."""
    baselines: Annotated[bool, Role.ANYTIME] = False
    """Also measure each point with the surface in a uniform and in a random pattern."""
    keep_iq: Annotated[bool, Role.ANYTIME] = False
    """Keep each measurement's raw samples, in the SigMF file format."""
    reconnects: Annotated[int, Role.ANYTIME] = Field(3, ge=0, le=100)
    """How often a point is started again after a device fails, before the run stops."""
    reconnect_wait_s: Annotated[float, Role.ANYTIME] = Field(1.0, ge=0, le=3600)
    """The wait before the first reconnection. It doubles each time."""


class RadioSection(Section):
    antennas: Annotated[int, Role.DESIGN] = Field(6, ge=1, le=limits.MAX_ANTENNAS)
    """M, the number of the BS's transmit antennas. It has as many receive antennas."""
    users: Annotated[int, Role.DESIGN] = Field(4, ge=0, le=limits.MAX_USERS)
    """K, the number of users. It may be 0."""
    radar: Annotated[bool, Role.DESIGN] = True
    """Whether the BS has a receiver. Without one there is no target, and `design.sensing` is `none`."""
    carrier_hz: Annotated[float, Role.DESIGN] = Field(5.5e9, ge=1e6, le=1e12)
    """The carrier frequency, to which every radio is tuned."""
    sample_rate_hz: float = Field(1e6, ge=1e3, le=1e10)
    """The sample rate of every radio."""
    antenna_pitch_m: Annotated[float | None, Role.DESIGN] = Field(None, gt=0, le=100)
    """The spacing of the BS's line array; half a wavelength if unset."""
    user_noise_dbm: Annotated[float, Role.DESIGN] = Field(-90.0, ge=-250, le=100)
    """A user's noise power σ_k², in a bandwidth equal to the symbol rate. A sounding measures it instead."""
    radar_noise_dbm: Annotated[float, Role.DESIGN] = Field(-90.0, ge=-250, le=100)
    """The noise power σ_r² at each of the radar's antennas. A sounding measures this too."""
    max_frequency_offset_hz: float = Field(0.0, ge=0)
    """How far a user's LO may be from the BS's. Use 0 only if they share a reference clock."""


class DesignSection(Section):
    power_dbm: float = Field(32.0, ge=-150, le=100)
    """The most transmit power ‖W‖_F², summed over all antennas."""
    sensing: Literal["snr", "crb", "none"] = "snr"
    """Which sensing bound the design must meet."""
    min_snr_db: float = Field(7.0, ge=-200, le=300)
    """The lowest SNR allowed at the radar filter's output, in one frame. The paper calls it Γ_t."""
    max_crb_rad2: float = Field(0.02, gt=0)
    """The highest CRB allowed, summed over both of the target's angles. The paper calls it ε."""
    margin_db: float = Field(0.0, ge=0, le=60)
    """The design aims to meet the sensing bound with this much to spare."""
    method: Literal["paper", "joint", "own"] = "paper"
    """The paper's Algorithms 1 and 2, or the joint solver alone. Giving a designer or a `file` selects `own`."""
    file: str = ""
    """A .npz or .mat with your own `W`, `phi` and perhaps `u`, which is sent in place of a solver's design."""
    refit: bool = False
    """Keep only the φ of your own design, and let risloop design W and u for it."""
    polish: bool = True
    """Whether the joint solver improves on the result of `paper`."""
    scheme: Literal["proposed", "comm_only", "bf_only", "separate"] = "proposed"
    """The paper's design, or one of its [baselines](glossary.md#designs)."""
    subsolver: Literal["fast", "cvxpy"] = "fast"
    """What solves the convex steps of the paper's algorithms."""
    starts: int | None = Field(None, ge=1, le=1000)
    """How many starting points the joint solver tries. It chooses the number if this is unset."""
    si_formula: Literal["physical", "printed"] = "physical"
    """Which formula for the SINR under self-interference the design uses; `printed` is the paper's. The loop
    always predicts with `physical`."""


class TargetSection(Section):
    gain: Annotated[float, Role.DESIGN] = Field(1.0, gt=0)
    """The target's power gain σ_t², for known channels and channel files. A sounded echo already includes it."""
    fluctuating: bool = False
    """Whether the target's reflection is fixed (false), or complex Gaussian and new in each frame (true)."""
    false_alarm: Annotated[float, Role.ANYTIME] = Field(0.01, gt=0, lt=1)
    """The probability of false alarm, P_FA, for which the detector's threshold is set."""


class FrameSection(Section):
    symbols: Annotated[int, Role.DESIGN] = Field(1024, ge=32, le=limits.MAX_FRAME_SYMBOLS)
    """L, the number of payload symbols in a frame."""
    preamble_symbols: int = Field(128, ge=64, le=limits.MAX_FRAME_SYMBOLS)
    """The number of pilot symbols at the start of a frame. Raise it if frames are lost."""
    oversampling: int = Field(1, ge=1, le=16)
    """The samples in each symbol. Real radios need 2 or more, to keep clear of their filters' edges."""
    average: Annotated[int, Role.ANYTIME] = Field(256, ge=2, le=16_384)
    """The frames in one measurement."""
    confidence: Annotated[float, Role.ANYTIME] = Field(0.95, ge=0.5, lt=1)
    """The confidence level of every interval."""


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
    """How many patterns are sent for each unknown. Each group is one unknown, and so is the direct path."""
    average: int = Field(2, ge=2, le=1024)
    """The frames captured under each pattern."""
    refresh_every: int = Field(8, ge=1)
    """After this many patterns the reference pattern is sent again, to follow the drift."""
    probe: bool = False
    """Also sound with the probe, a receiver at the target's place. Its table is `[devices.probe]`."""
    max_error_db: float = Field(-10.0, le=0)
    """If a sounding's error is above this, the points that use it are flagged `poor_fit`."""
    resound_gap_db: Annotated[float, Role.ANYTIME] = Field(2.0, gt=0)
    """The whole sounding is repeated after a point whose prediction or channels are wrong by this much."""


class SafetySection(Section):
    max_power_dbm: float | None = None
    """The highest transmit power that you allow. The hardware backend does not transmit without it."""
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
