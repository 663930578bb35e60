"""Preconditioners that the library builds."""
