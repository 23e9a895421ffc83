"""Figures and pictures. Nothing here is imported until one is asked for."""
