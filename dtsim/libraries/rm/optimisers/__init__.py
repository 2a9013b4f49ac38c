"""The mathematics of revenue management, on arrays. It knows nothing of the simulator."""
