"""Regions of interest on the data's grid."""
