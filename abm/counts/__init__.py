"""The engines that work on counts: Gillespie's method, tau-leaping and paired runs."""

from .gillespie import run_gillespie
from .paired import run_paired
from .particles import particle_kernel, run_particles
from .split import run_tau

__all__ = ["particle_kernel", "run_gillespie", "run_paired", "run_particles", "run_tau"]
