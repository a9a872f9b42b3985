"""The keys of `risloop search`."""

from typing import Any, Literal, TypeAlias, get_args

from pydantic import Field, field_validator

from controller.config.section import Section

MethodName: TypeAlias = Literal["fitted", "greedy", "columns", "csm", "voting", "codebook", "random"]
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)
_OTHER_NAMES = {"model": "fitted", "majority": "voting", "column": "columns"}


class SearchSection(Section):
    """How `risloop search` looks for a pattern."""

    methods: list[MethodName] = Field(["fitted"], min_length=1)
    """The [methods](search.md#methods) to run, one after the other. `all` stands for every one."""
    readings: int = Field(64, ge=8, le=20_000)
    """The readings that each method may take, the references and the confirmation included."""
    minimise: bool = False
    """Look for the weakest signal, and not the strongest."""
    receiver: str = Field("", pattern=r"^(|meter|user[1-9]\d*)$")
    """What takes the readings: `meter`, or a radio such as `user2`. If empty: the meter, or else `user1`."""
    reference_every: int = Field(16, ge=2, le=1000)
    """The reference pattern is read again after at most this many readings."""
    floor_dbm: float | None = Field(None, ge=-300, le=100)
    """What the receiver reads with no signal. If unset, it is measured where risloop controls a generator."""
    average: int = Field(2, ge=2, le=1024)
    """The frames in one reading of a radio."""

    @field_validator("methods", mode="before")
    @classmethod
    def _known_names(cls, given: Any) -> Any:
        words = given.split(",") if isinstance(given, str) else given
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            return given
        names: list[str] = []
        for word in filter(None, (word.strip().lower() for word in words)):
            name = _OTHER_NAMES.get(word, word)
            if name not in (*METHOD_NAMES, "all"):
                raise ValueError(
                    f"there is no method {word!r}. Choose from {', '.join(METHOD_NAMES)}, or all."
                )
            names += METHOD_NAMES if name == "all" else [name]
        return list(dict.fromkeys(names))
