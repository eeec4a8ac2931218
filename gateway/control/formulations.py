"""The choice of a plant's *formulation*: the problem that its controller poses, with its solver.

The Lyapunov-based economic MPC (LEMPC) looks a short horizon ahead and keeps to a stability region.
A *schedule* predicts until the plant has settled. It serves a plant with dead time, transfer
functions, switched inputs or a state that only grows, none of which a region can describe. It also
serves one with rules between its inputs, or with a charge on its peak.
"""

from gateway.control.methods.sequential import Agents
from gateway.control.mpc.formulation import Formulation
from gateway.control.mpc.region_formulation import RegionFormulation
from gateway.control.solver.solvers import Solvers
from gateway.model import Plant


def formulation_for(plant: Plant, solvers: Solvers, agents: Agents | None = None) -> Formulation:
    """Return a schedule for a plant that needs one, and otherwise the LEMPC."""
    if plant.is_scheduled:
        # Its integer solver is 20 MB in each process, which other plants are spared.
        from gateway.control.schedule.formulation import ScheduleFormulation

        return ScheduleFormulation(plant, solvers.compiler)
    return RegionFormulation(plant, solvers, agents)
