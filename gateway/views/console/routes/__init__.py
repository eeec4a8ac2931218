"""The HTTP API, one file a subject."""

from pydantic import BaseModel, ConfigDict


class Body(BaseModel):
    """A misspelt field is refused, and so is a number that is not finite."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
