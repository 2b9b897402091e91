"""How the package uses the machine: its cores, JAX's precision and compiler, and the settings of a process."""
