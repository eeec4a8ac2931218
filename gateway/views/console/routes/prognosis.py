"""The candidates after a fault, and the operator's choice among them."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from gateway.views.console.backend import Operator, WithBackend
from gateway.views.console.mailbox import Choice
from gateway.views.console.routes import Body

router = APIRouter(prefix="/api/prognosis", tags=["operation"])


class Candidate(BaseModel):
    name: str
    backups: list[str]
    setpoints: dict[str, float] = Field(description="Those that it tracks.")
    meets: bool
    error: float = Field(description="The integral of the distance from the old setpoints.")
    doubt: str = Field(description="Where the active sets change; empty if they hold.")
    predicted: dict[str, list[float]]


class Offer(BaseModel):
    time: float = Field(description="Seconds since 1970. It identifies the prognosis.")
    summary: str
    faults: list[str]
    times: list[float]
    chosen: int | None
    candidates: list[Candidate] = Field(description="The best first.")


class Chosen(Body):
    time: float
    number: int


@router.get("")
def prognosis(backend: WithBackend) -> Offer | None:
    """Null while there is no fault."""
    snapshot, names = backend.mailbox.snapshot, backend.plant.states.names
    if snapshot is None or snapshot.offer is None:
        return None
    found, target = snapshot.offer.prognosis, dict(snapshot.offer.prognosis.target)
    candidates = [
        Candidate(
            name=str(each),
            backups=list(each.backups),
            setpoints=target | dict(each.setpoints),
            meets=each.meets,
            error=each.error,
            doubt=each.doubt,
            predicted={n: each.prediction.path[:, names.index(n)].tolist() for n in target},
        )
        for each in found.candidates
    ]
    return Offer(
        time=found.time,
        summary=str(found),
        faults=list(found.faults),
        times=(found.time + found.candidates[0].prediction.times).tolist() if candidates else [],
        chosen=snapshot.offer.chosen,
        candidates=candidates,
    )


@router.put("/choice")
def choose(backend: WithBackend, caller: Operator, chosen: Chosen) -> Offer | None:
    backend.mailbox.order(caller.name, Choice(chosen.time, chosen.number))
    return prognosis(backend)
