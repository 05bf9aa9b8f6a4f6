"""Methods that coordinate blocks by prices."""

from solvers.methods.base import Method
from solvers.methods.prices.methods import GOAL_COORDINATION, LASDON, TAKAHASHI

METHODS: tuple[Method, ...] = (TAKAHASHI, LASDON, GOAL_COORDINATION)
