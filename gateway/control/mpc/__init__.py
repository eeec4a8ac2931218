"""One step of the Lyapunov-based economic MPC: a situation in, a checked move out."""
