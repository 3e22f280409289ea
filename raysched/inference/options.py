"""How to infer a posterior."""

from typing import Annotated, Literal

from pydantic import Field

from raysched.settings import Settings

_OF_LENGTH = ("warmup", "max_rhat", "min_ess", "extensions")


class InferenceOptions(Settings):
    method: Literal["fgpgm", "ode", "nlls", "laplace", "auto"] = "ode"
    chains: int = Field(default=4, ge=1, le=1024)
    draws: int = Field(default=4000, ge=16, le=20_000_000)
    held_out: int | None = Field(default=None, ge=0, le=1_000_000)
    warmup: int = Field(default=1000, ge=0)
    acceptance: float = Field(default=0.8, gt=0, lt=1)
    starts: int = Field(default=8, ge=1)
    max_rhat: float = Field(default=1.01, gt=1)
    min_ess: float = Field(default=400, ge=0)
    extensions: int = Field(default=3, ge=0, le=10)
    kernel: Literal["rbf", "matern"] = "matern"
    mismatch: Literal["auto"] | Annotated[float, Field(gt=0)] = "auto"
    correct: bool = True
    particles: Literal["auto"] | Annotated[int, Field(ge=32, le=1 << 20)] = "auto"

    def for_a_fit(self, method: str | None = None) -> "InferenceOptions":
        """These options alone, out of any larger group.

        With another `method`, the chains' lengths and limits are that method's own.
        """
        options = {name: getattr(self, name) for name in InferenceOptions.model_fields}
        options["method"] = (method or self.method).replace("laplace", "auto")
        if options["method"] == "auto" and not self.is_bounded:
            options = {name: value for name, value in options.items() if name not in _OF_LENGTH}
        return InferenceOptions.model_construct(**options)

    @property
    def is_bounded(self) -> bool:
        """Whether the method is `auto`, of which `laplace` is the older name."""
        return self.method in ("auto", "laplace")

    @property
    def fits_the_noise(self) -> bool:
        return self.method != "nlls" and (self.method != "fgpgm" or self.correct)

    @property
    def held_out_draws(self) -> int:
        """Draws made beyond `draws`, on which plans are tested."""
        return min(self.draws // 2, 4000) if self.held_out is None else self.held_out
