"""A Lyapunov-based economic MPC that keeps a plant earning through scheduled maintenance."""
