"""From samples to alerts: the intake, the engine, and the public classes in front of them."""
