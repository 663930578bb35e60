"""Nonlinear least squares, built on the public side of LSTR and LSRT."""
