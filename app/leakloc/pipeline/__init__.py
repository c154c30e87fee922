"""Pinpoint a leak on a single pipe, from a valve-closure test or from records of head and flow."""

from leakloc.pipeline.cnn.model import CnnModel, load_cnn
from leakloc.pipeline.cnn.training import train_cnn
from leakloc.pipeline.finding import Finding
from leakloc.pipeline.harmonics import power
from leakloc.pipeline.pipe import Pipe, read_pipe
from leakloc.pipeline.simulator import Scenario, Simulation, simulate
from leakloc.pipeline.transient import locate
from leakloc.pipeline.two_end import balance

__all__ = [
    "CnnModel",
    "Finding",
    "Pipe",
    "Scenario",
    "Simulation",
    "balance",
    "load_cnn",
    "locate",
    "power",
    "read_pipe",
    "simulate",
    "train_cnn",
]
