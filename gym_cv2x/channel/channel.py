"""Who hears whom how loudly, window by window. No policy changes it, so policies can share it."""

import functools
import math

import numpy as np

from gym_cv2x.channel.antennas import antennas_of, apply_antennas
from gym_cv2x.channel.fading import fade_window
from gym_cv2x.channel.far_field import empty_far_field, far_law, for_tiles
from gym_cv2x.channel.levels import OCTAVES_PER_DB, Propagation, StateTables
from gym_cv2x.channel.propagation import carry_shadowing, link_states, propagate
from gym_cv2x.channel.sender_rows import RowFilling, SenderRows, fill_rows, rows_for
from gym_cv2x.channel.sight import Sight
from gym_cv2x.channel.tiles import (
    Scale,
    Tiles,
    draw_keys_of,
    link_value,
    make_tiles,
)
from gym_cv2x.channel.walls import walls_of
from gym_cv2x.config.path_loss import LinkState
from gym_cv2x.kernels.compiling import Fields, kernel
from gym_cv2x.kernels.lanes import LANES, aligned_zeros
from gym_cv2x.kernels.streams import Stream, stream_key
from gym_cv2x.mobility.membership import warn_of_empty_classes
from gym_cv2x.mobility.scenario import Scenario

# Tiles drift apart as their vehicles drive, which costs more where it brings far tiles near.
WINDOWS_PER_TILING = 40
WINDOWS_PER_EXACT_TILING = 120
_PERIOD_UNITS = 2**32
_NOTHING_BLOCKED = np.zeros((0, LANES), np.uint16)
_tables_of = functools.lru_cache(maxsize=4)(StateTables.of)


class Channel:
    """The positions and link powers of one episode. Powers are multiples of the noise."""

    sender_rows: SenderRows  # only where the protocol has packets of its own

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self.seed = scenario, seed
        self.traffic = scenario.traffic(seed)
        config, rows = scenario.config, scenario.n_radios
        self.radios = scenario.radios(seed)
        if scenario.trace is not None:
            warn_of_empty_classes(self.radios)
        self.antennas = antennas_of(config, self.radios)
        self.fading_octaves = config.fading_std_db * OCTAVES_PER_DB
        self._fading_key = stream_key(seed, Stream.FADING)
        # A protocol with packets of its own applies the fading packet by packet.
        self._fades_windows = self.fading_octaves > 0 and not config.traits.has_packet_traffic
        self.has_later_pass = self.antennas is not None or self._fades_windows  # after `propagate`
        x_min, y_min, x_max, y_max = self.traffic.bounds_m
        aspect = self.traffic.aspect
        side_m = max(x_max - x_min, (y_max - y_min) / aspect, 1.0)
        # A world that does not wrap gets a period so long that no way round is shorter. A power of
        # two keeps whole metres exact.
        period_m = side_m if self.traffic.wraps else 2.0 ** math.ceil(math.log2(2.5 * side_m))
        self.period_m = (period_m, period_m * aspect) if self.traffic.wraps else None
        self.model = Propagation.of(config, (period_m / _PERIOD_UNITS, aspect))
        self.is_exact = scenario.has_exact_channel
        self._reach_m = 1.001 * config.awareness_m  # the margin covers float32 rounding
        self._tables, self._sight = _tables_of(config), None
        self._blockage_key = stream_key(seed, Stream.BLOCKAGE)
        if scenario.buildings is not None:
            walls = walls_of(scenario.buildings, self.traffic.bounds_m, self.period_m)
            frame = ((x_min, y_min), self.model.scale)
            eager_m = math.inf if self.is_exact else self._reach_m
            self._sight = Sight(walls, frame, rows, config.retrace_m, eager_m)
        has_buildings = self._sight is not None
        self._far_law = far_law(self.model, self._tables, has_buildings, config.far_field_slack)
        if scenario.thin_reach_m:
            self._far_law = self._far_law.for_thin_traffic(scenario.thin_reach_m)
        self.window = -1
        self.key = stream_key(seed, Stream.SHADOWING)
        # The windows of this tiling, after the last one of the tiling before. `row` is now.
        self.track = np.zeros((1, rows, 2), np.int32)
        self.presence = np.zeros((1, rows), bool)
        self.row = 0
        self._positions_m = np.zeros((0, rows, 2))
        self._coming: tuple[np.ndarray, np.ndarray] | None = None
        self.tiles, _ = make_tiles(self.track, self.presence, self.model.scale, 0.0, 0.0, True)
        self.xy = np.zeros((2, 0, LANES), np.int32)  # [axis, tile, lane]: `track[row]`, by place
        self.power = self.shadowing = np.zeros((0, LANES, LANES), np.float32)
        self.far_field = empty_far_field(self._far_law, seed, with_draws=not self.is_exact)
        self._row_filling: RowFilling | None = None

    def advance_to(self, window: int) -> None:
        """Compute the next window, unless another episode on this channel already has."""
        if self.move_to(window):
            motion = (tuple(self.tiles), self.track, self.presence, self.row)
            state = (self.xy, self.shadowing, self.power)
            filling = None if self._row_filling is None else tuple(self._row_filling)
            rows = None if self.has_later_pass else filling
            propagate(*motion, tuple(self.model), self.states, self.key, window, *state, rows)
            if self.antennas is not None:
                links = (tuple(self.tiles), self.xy, tuple(self.model), self.states)
                apply_antennas(*links, tuple(self.antennas), self.power)
            if self._fades_windows:
                fade_window(self.tiles.pairs, self.fading_keys(), self.fading_octaves, self.power)
            if self.has_later_pass and filling is not None:
                fill_rows(filling, self.power, len(self.tiles.pairs))

    def fading_keys(self) -> np.ndarray:
        """Of this window's draws, as `draw_keys` gives them."""
        return draw_keys_of(self.tiles.vehicle, self._fading_key, self.window)

    def move_to(self, window: int) -> bool:
        """The same but for `propagate`. Returns whether the caller must then run that.

        Use it only where the channel has no later pass.
        """
        if window == self.window:
            return False
        assert window == self.window + 1, "episodes that share a channel move in lockstep"
        self.window = window
        if self.row + 1 == len(self.track):
            self._retile()
        self.row += 1
        if self._sight is not None:
            xy, presence = self.track[self.row], self.presence[self.row - 1 : self.row + 1]
            self._sight.update(self.tiles, xy, presence, self.row - 1)
        return True

    @property
    def states(self) -> Fields | None:
        """What the kernels need of the links' states; None if the path loss has none."""
        if self._tables is None:
            return None
        blocked = _NOTHING_BLOCKED if self._sight is None else self._sight.blocked
        return tuple(self._tables), blocked, self._blockage_key

    @property
    def present(self) -> np.ndarray:
        return self.presence[self.row]

    @property
    def leaving(self) -> np.ndarray:
        """Who is present in this window, and absent in the next."""
        if self.row + 1 < len(self.presence):
            return self.present & ~self.presence[self.row + 1]
        return self.present & ~self._tiling_from(self.window + 1)[1][0]

    @property
    def positions_m(self) -> np.ndarray:
        """[vehicle, 2], in the coordinates of the scenario or trace. Meaningless where absent."""
        return self._positions_m[self.row - 1]

    @property
    def last_move(self) -> tuple[np.ndarray, np.ndarray, Scale]:
        """`track` and `presence` in the window before and in this one, and their scale."""
        both = slice(self.row - 1, self.row + 1)
        return self.track[both], self.presence[both], self.model.scale

    def velocities_mps(self, vehicles: np.ndarray) -> np.ndarray:
        """[vehicle, 2] over the last window; zero for a vehicle that has just arrived."""
        (before, now), (was_there, is_there), (unit_m, aspect) = self.last_move
        moved_m = (now[vehicles] - before[vehicles]) * np.array([unit_m, unit_m * aspect])
        has_moved = was_there[vehicles] & is_there[vehicles]
        return np.asarray(moved_m * has_moved[:, None] / self.scenario.config.window_s)

    def speeds_mps(self, vehicles: np.ndarray) -> np.ndarray:
        """Their lengths."""
        now, before, (unit_m, aspect) = self.row, self.row - 1, self.model.scale
        moved = (self.track[now, vehicles] - self.track[before, vehicles]) * unit_m
        speed_mps = np.hypot(moved[:, 0], moved[:, 1] * aspect) / self.scenario.config.window_s
        return speed_mps * (self.presence[now, vehicles] & self.presence[before, vehicles])

    def power_matrix(self, senders: np.ndarray | None = None) -> np.ndarray:
        """[sender, receiver], by default of all. Zero for the far links, which are not stored."""
        senders = np.arange(self.scenario.n_radios) if senders is None else senders
        return _dense(self.tiles, self.power, senders, 0.0)

    def link_states(self, senders: np.ndarray) -> np.ndarray:
        """[sender, receiver]: the `LinkState` of each link between present vehicles; −1 if far."""
        if self.states is None:
            stored = np.full(self.power.shape, LinkState.LOS, np.float32)
        else:
            stored = link_states(self.tiles, self.xy, self.model, self.states)
        return _dense(self.tiles, stored, senders, -1.0).astype(np.int8)

    def _tiling_from(self, window: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions and presence in the windows of the next tiling."""
        if self._coming is None:
            most = WINDOWS_PER_EXACT_TILING if self.is_exact else WINDOWS_PER_TILING
            count = max(1, min(most, self.scenario.windows - window))
            self._coming = self.traffic.next_windows(count)
        return self._coming

    def _retile(self) -> None:
        config, scale, law = self.scenario.config, self.model.scale, self._far_law
        (self._positions_m, present), self._coming = self._tiling_from(self.window), None
        track = _to_units(self._positions_m, present, self.traffic.bounds_m[:2], scale)
        near_m = math.inf if self.is_exact else max(law.near_m, self._reach_m)
        symmetric, in_sight = config.symmetric_shadowing, None
        if self._sight is not None and law.in_sight_m > near_m:
            limits_m = (near_m, law.in_sight_m)
            in_sight = functools.partial(self._sight.tiles_in_sight, track, present, limits_m)
        distances_m = (near_m, self._reach_m)
        # Senders of unequal power need a block for each direction, even with equal shadowing.
        is_unequal = self._fades_windows or (self.antennas is not None and self.antennas.has_gains)
        shares_blocks = symmetric and not is_unequal
        tiles, centre = make_tiles(
            track, present, scale, *distances_m, shares_blocks, in_sight, self.scenario.fleets
        )

        # The two large buffers swap roles, since fresh memory is slow to touch.
        shadowing = _with_room(self.power, len(tiles.pairs))
        carry_shadowing(
            self.tiles, self.shadowing, tiles, shadowing, self.key, self.window, symmetric
        )
        self.power, self.shadowing = _with_room(self.shadowing, len(tiles.pairs)), shadowing
        self.tiles = tiles
        if config.traits.has_packet_traffic:
            self.sender_rows, self._row_filling = rows_for(tiles, self._row_filling)
        self.xy = np.zeros((2, *tiles.vehicle.shape), np.int32)
        if not self.is_exact:
            self.far_field = for_tiles(self.far_field, tiles, centre, self.model, law)
        self.track = np.concatenate([self.track[-1:], track])
        self.presence = np.concatenate([self.presence[-1:], present])
        self.row = 0


def _with_room(buffer: np.ndarray, blocks: int) -> np.ndarray:
    if len(buffer) >= max(blocks, 1):
        return buffer
    return aligned_zeros((blocks + blocks // 8 + 1, LANES, LANES))


@kernel
def _to_units(
    positions_m: np.ndarray, present: np.ndarray, origin_m: tuple[float, float], scale: Scale
) -> np.ndarray:
    """[window, vehicle, axis]: positions as the integer coordinates that `tiles` describes."""
    units_m = (scale[0], scale[0] * scale[1])
    track = np.zeros(positions_m.shape, np.int32)
    for window in range(present.shape[0]):
        for vehicle in range(present.shape[1]):
            for axis in range(2 if present[window, vehicle] else 0):
                units = (positions_m[window, vehicle, axis] - origin_m[axis]) / units_m[axis]
                track[window, vehicle, axis] = int(units + 0.5)
    return track


@kernel
def _dense(tiles: Tiles, values: np.ndarray, senders: np.ndarray, if_far: float) -> np.ndarray:
    """[sender, receiver], from `values` [block, lane, lane]."""
    place = tiles.place
    matrix = np.full((len(senders), len(place)), if_far, np.float32)
    for row in range(len(senders)):
        for receiver in range(len(place)):
            if place[senders[row]] >= 0 and place[receiver] >= 0:
                matrix[row, receiver] = link_value(
                    values, tiles.block, place[senders[row]], place[receiver], if_far
                )
    return matrix
