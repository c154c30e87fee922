"""Formulas of pipe flow, for water at 20 °C."""

import numpy as np

from leakloc.arrays import Floats

GRAVITY = 9.80665  # m/s²
DENSITY = 998.2  # kg/m³
BULK_MODULUS = 2.19e9  # Pa
VISCOSITY = 1.004e-6  # m²/s
VAPOUR_HEAD_M = -10.1  # gauge, at sea level
DISCHARGE_COEFFICIENT = 0.61  # of a sharp-edged hole


def wave_speed_m_s(diameter_mm: float, wall_thickness_mm: float, youngs_modulus_gpa: float, poisson: float) -> float:
    """Return Korteweg's wave speed for a pipe anchored along its length, with the correction for thick walls."""
    slenderness = diameter_mm / wall_thickness_mm
    restraint = 2 * (1 + poisson) / slenderness + (1 - poisson**2) * slenderness / (slenderness + 1)
    stretch = restraint * slenderness * BULK_MODULUS / (youngs_modulus_gpa * 1e9)
    return float(np.sqrt(BULK_MODULUS / DENSITY / (1 + stretch)))


def darcy_factor(velocity_m_s: Floats, diameter_m: float, roughness_m: Floats | float) -> Floats:
    """Return the Darcy friction factor: 64/Re when laminar, Swamee and Jain's when turbulent, blended between."""
    reynolds = np.maximum(np.abs(velocity_m_s) * diameter_m / VISCOSITY, 1e-3)
    turbulent = 0.25 / np.log10(roughness_m / (3.7 * diameter_m) + 5.74 / np.maximum(reynolds, 2000) ** 0.9) ** 2
    share = np.clip(reynolds / 2000 - 1, 0, 1)
    return (1 - share) * 64 / reynolds + share * turbulent


def hazen_williams_slope(flow_m3_s: Floats, diameter_m: float, coefficient: Floats | float) -> Floats:
    """Return the head lost per metre of pipe."""
    return 10.667 * np.sign(flow_m3_s) * (np.abs(flow_m3_s) / coefficient) ** 1.852 / diameter_m**4.871


def jet_velocity_m_s(pressure_m: Floats | float) -> Floats:
    """Return Torricelli's velocity. Times the effective area of a hole, it is the flow through it."""
    return np.sqrt(2 * GRAVITY * np.maximum(pressure_m, 0.0))


def hole_diameter_mm(effective_area_m2: float) -> float:
    """Return the diameter of the sharp-edged round hole that has this effective area."""
    return float(2000 * np.sqrt(effective_area_m2 / DISCHARGE_COEFFICIENT / np.pi))
