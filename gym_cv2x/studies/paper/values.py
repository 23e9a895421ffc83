"""What the paper reports: L. F. Abanto-Leon, "Decentralized Subchannel Scheduling for C-V2X Mode-4:
A Non-Standard Configuration for CAM Retransmissions". Nothing here feeds the simulation."""

from typing import NamedTuple


class Curve(NamedTuple):
    """One curve of Fig. 4."""

    k: int
    sub_bands: int
    variant: str  # "service" or "raw"


DISTANCES_M = (50, 100, 150, 200, 250, 300)
GREEDY_K, CHOSEN_K, RANDOM_K = 1, 30, 100

FIGURE_4 = {
    Curve(30, 3, "service"): (0.999320, 0.994576, 0.974207, 0.927993, 0.859636, 0.774514),
    Curve(30, 3, "raw"): (0.935234, 0.891040, 0.826591, 0.745414, 0.659402, 0.572354),
    Curve(30, 2, "service"): (0.997785, 0.990486, 0.964508, 0.910867, 0.835695, 0.746828),
    Curve(30, 2, "raw"): (0.951396, 0.916871, 0.860828, 0.783914, 0.698227, 0.609292),
    Curve(30, 1, "service"): (0.978345, 0.958347, 0.916263, 0.846390, 0.759755, 0.665047),
    Curve(1, 1, "service"): (0.880457, 0.828685, 0.765703, 0.696585, 0.624121, 0.548834),
    Curve(100, 1, "service"): (0.905139, 0.858340, 0.795272, 0.719052, 0.639250, 0.557368),
}

FIGURE_3_KS = (1, 10, 20, 50, 80, 100)
FIGURE_3_SUB_BANDS = 3
FIGURE_3_LAST_PW = 0.9  # where its axis ends

BEST_K_RANGE = (20, 35)

# From the text, all at 300 m and K = 30. The losses are by number of sub-bands.
LOSS = {
    1: {"half_duplex": 0.004, "propagation": 0.069, "interference": 0.269},
    2: {"half_duplex": 0.000138, "interference": 0.171},
    3: {"half_duplex": 0.000006, "interference": 0.122},
}
GAIN_OF_SUB_BAND = {2: 0.07, 3: 0.02}

MILD_SHADOWING_DB = 3.0
RANDOM_OVER_GREEDY_AT_MILD_SHADOWING = 0.08
