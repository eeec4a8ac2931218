"""Which controller a plant gets."""

from gateway.control.methods.sequential import Agents
from gateway.control.mpc.controller import Controller
from gateway.control.schedule.scheduler import Scheduler
from gateway.control.solver.solvers import Solvers
from gateway.model import Plant

AnyController = Controller | Scheduler


def controller_for(plant: Plant, solvers: Solvers, agents: Agents | None = None) -> AnyController:
    return Scheduler(plant) if plant.is_scheduled else Controller(plant, solvers, agents)
