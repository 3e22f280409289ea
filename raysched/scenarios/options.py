"""The settings under `scenarios`."""

from typing import Annotated, Literal

from pydantic import Field

from raysched.data.options import FileOptions


class ScenarioOptions(FileOptions):
    """A `path` gives a finished set, in place of inference and reduction."""

    method: Literal["kmeans", "draws"] = "draws"
    k: Literal["auto"] | Annotated[int, Field(ge=1)] = 1000
    tolerance: float = Field(default=0.002, gt=0, lt=1)
