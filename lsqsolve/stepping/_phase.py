"""What a stepper is waiting for.

START ─▶ (GUESS) ─▶ ADJOINT ─▶ (TEST) ─▶ FORWARD ─▶ ADJOINT ─▶ …
                       ▲          │  └──▶ REPLAY ──▶ …
                     RESET ◀──────┤
                                  └─▶ DONE ─▶ RESUME ─▶ …
"""

from enum import IntEnum


class Phase(IntEnum):
    START = 0
    GUESS = 1  # for u = b − A·x0
    FORWARD = 2
    ADJOINT = 3  # which completes a column
    RESET = 4
    TEST = 5
    REPLAY = 6  # about to take a column from storage
    REOFFER = 7  # about to find out whether a pending product was done
    RECHECK = 8  # for a product that may now have been done twice
    RESUME = 9
    DONE = 10
