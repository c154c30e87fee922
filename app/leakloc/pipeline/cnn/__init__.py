"""Convolutional networks trained with stochastic resonance (Bohorquez et al. 2022)."""
