"""The way to a steady state, for any model that declares its `Dynamics`."""
