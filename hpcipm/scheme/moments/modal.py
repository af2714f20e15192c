"""What IPM and stochastic Galerkin share, which is all but the fit of the ansatz."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.problem.values import chunks
from hpcipm.scheme.cells.counters import PULLS
from hpcipm.scheme.cells.ghosts import modal_cargo
from hpcipm.scheme.cells.halo import Cargo
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import WHOLE_STEP, Blocks, Registers, Stage, TimeSteps
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import expand
from hpcipm.scheme.moments.assembly import modal_scheme, with_arrays
from hpcipm.scheme.moments.closure import DualSolver
from hpcipm.scheme.moments.projection import FilterTerm, project_tiles
from hpcipm.scheme.moments.update import ModalScheme, advance_moments
from hpcipm.scheme.moments.weighting import BASES, own_bases, unfolded
from hpcipm.scheme.operator.residual import Residual
from hpcipm.scheme.representation import Damped, Representation, SavedState, Solution, moments_of
from hpcipm.simd import LANES, Table, aligned
from hpcipm.simd.layout import blocks_to_rows, padded, rows_to_blocks


class Modal(Representation):
    """The unknowns are moments. Ghost cells travel as the coefficients of their ansatz."""

    _scheme: ModalScheme
    _filtering: ModalScheme  # with the filter, even where the steps leave that to the residual

    def means(self) -> Floats:
        by_element = blocks_to_rows(self.arrays.moments.unfiltered[:, :, 0])[: self.domain.count]
        if not self.domain.geometry.moves:
            return self.context.space.probabilities @ by_element
        shares = self.volume_shares(slice(self.domain.count)).reshape(
            -1, *self.context.space.weights.shape
        )
        return (shares.sum(axis=-1, keepdims=True) * by_element).sum(axis=1)

    def solution(self) -> Iterator[Solution]:
        for rows in self.chunks():
            blocks = _blocks_of(rows)
            scheme, primitives, part = self._scheme, self.state.current[rows], blocks
            if scheme.damping.active:
                (scheme, primitives), part = self._unfiltered(rows), slice(None)
            pulls = 0 if scheme is self._scheme else np.ravel(scheme.counts[:, PULLS])
            moments = blocks_to_rows(self.arrays.moments.unfiltered[blocks])
            coefficients = blocks_to_rows(scheme.ansatz.coefficients[part])
            if self.domain.geometry.moves:  # a result has both in the common basis
                moments = moments_of(self.context, self.state.tiling.untile(primitives))
                inverses = unfolded(blocks_to_rows(self.arrays.inverses[blocks]), moments.shape[2])
                coefficients = inverses.swapaxes(-1, -2) @ coefficients
            yield Solution(
                rows,
                primitives,
                _joined(moments).astype(float, copy=False),
                _joined(coefficients).astype(float, copy=False),
                blocks_to_rows(scheme.ansatz.nodal[part]).any(axis=1),
                int(np.atleast_1d(pulls)[: self.domain.count - rows.start].sum()),
            )

    def saved_arrays(self) -> dict[str, Callable[[slice], Floats]]:
        def reader(blocks: Floats) -> Callable[[slice], Floats]:
            return lambda rows: _joined(blocks_to_rows(blocks[_blocks_of(rows)]))

        return {name: reader(blocks) for name, blocks in self._saved_blocks().items()}

    def project(self, source: Floats, target: Floats, damping: Damped | None = None) -> None:
        self._project_blocks(source, target, damping, self.domain.blocks)

    @contextlib.contextmanager
    def unfiltered(self) -> Iterator[None]:
        scheme, self._scheme = self._scheme, _without_filter(self._scheme)
        yield
        self._scheme = scheme

    def tighten_guard(self, factor: float) -> None:
        guard = self._scheme.guard._replace(closeness=factor * self._filtering.guard.closeness)
        self._scheme = self._scheme._replace(guard=guard)

    def compile(self) -> None:
        super().compile()
        if isinstance(residual := self.idle[0], np.ndarray):
            single = self._sizes.vector(0)
            for source in (residual, single):
                self._project_blocks(source, single, None, 0)

    def inherit(self, saved: SavedState) -> None:
        if (rows := saved.cells("removed")) is not None:
            self.arrays.removed[:] = rows_to_blocks(padded(rows))

    def guarded(self) -> Mask:
        return blocks_to_rows(self.arrays.nodal).any(axis=1)[: self.domain.count]

    def restore(self, saved: SavedState) -> None:
        for name, blocks in self._saved_blocks().items():
            if (rows := saved.cells(name)) is not None:  # earlier releases lack some
                blocks[:] = rows_to_blocks(padded(rows).reshape(-1, *blocks.shape[1:-1]))
        self.arrays.moments.start[:] = self.arrays.moments.filtered
        state, guarded, count = self.state, self.guarded(), self.domain.count
        state.current[:count][guarded] = state.tiling.tile(
            np.moveaxis(saved.guarded(guarded), -1, 0)
        )
        state.current[count : len(self.domain.cells)] = state.current[count - 1 : count]
        state.active.changed[: self.domain.blocks] = 1
        self._close_blocks(state.in_place, range(self.domain.blocks))
        self._settle()

    @abstractmethod
    def _solver(self, stage: Stage | None) -> DualSolver | None:
        """For a stage, or for a fit outside the time steps."""

    def _project_blocks(
        self, source: Floats, target: Floats, damping: Damped | None, blocks: int
    ) -> None:
        steps, change = damping or Damped(self.idle[1])
        term = FilterTerm(
            steps.durations,
            self.context.units["speed"],
            target if change is None else change,
            of_change=change is not None,
        )
        scheme = self._filtering if damping else _without_filter(self._filtering)
        with self.context.clock.phase("update"):
            self._project[source.itemsize](scheme, source, target, term, blocks)

    def _saved_blocks(self) -> dict[str, Floats]:
        arrays, own = self.arrays, self.domain.blocks
        return {
            "moments": arrays.moments.unfiltered[:own],
            "filtered": arrays.moments.filtered[:own],
            "coefficients": arrays.coefficients[:own],
            "nodal": arrays.nodal[:own, :, None],
            "switches": arrays.switches[:own, :, None],
            "removed": arrays.removed[:own, :, None],
        }

    def _allocate(self, sizes: Sizes) -> None:
        self._sizes = sizes
        self.arrays = sizes.modal_arrays(self.domain.blocks, self.domain.ghost_blocks.stop)
        if sizes.deformed:
            self._find_own_bases()
        self._scheme = modal_scheme(self.context, sizes, self.arrays, self.events)
        self._filtering = self._scheme
        self._project = {itemsize: project_tiles.specialized() for itemsize in (4, 8)}
        if sizes.stepper.implicit and not self.context.case.course.has_time:
            # the filter is then part of the residual
            self._scheme = _without_filter(self._scheme)
        self._advance, self._expand = advance_moments.specialized(), expand.specialized()

    def _find_own_bases(self, is_plain: Mask | bool = False) -> None:
        """The own cells that are marked get the common basis."""
        domain, space = self.domain, self.context.gauss_space
        volumes = np.zeros((domain.ghost_rows.stop, space.weights.size))
        volumes[: len(domain.cells)] = domain.geometry.volumes
        volumes[np.flatnonzero(is_plain)] = 1.0
        domain.update_ghosts(volumes)
        for rows in chunks(*volumes.shape):
            shares, *matrices = own_bases(space, volumes[rows])
            found = self.state.tiling.repeat_last_node(shares), *matrices
            for name, values in zip(BASES, found, strict=True):
                getattr(self.arrays, name)[_blocks_of(rows)] = rows_to_blocks(values)

    def _own_projection(self, rows: slice) -> Floats | None:
        if not self.domain.geometry.moves:
            return None
        shares, _, inverses = (
            blocks_to_rows(getattr(self.arrays, name)[_blocks_of(rows)]) for name in BASES
        )
        projection = self.context.space.projection
        return unfolded(inverses, projection.shape[1]) @ (
            projection * shares[..., None, : projection.shape[-1]]
        )

    def _absorb_and_close(
        self,
        residual: Residual,
        stage: Stage,
        steps: TimeSteps,
        registers: Registers,
        blocks: Blocks,
    ) -> float:
        solver, activity = self._solver(stage), self.state.active.for_update
        floor = min(tuning.NEGLIGIBLE * self.last_change, self.context.case.method.tolerance)
        scheme = self._scheme._replace(floor=max(floor, self._scheme.floor))
        return self._advance(scheme, solver, residual, stage, steps, registers, activity, blocks)

    def _fit_to_nodes(self) -> None:
        arrays, own = self.arrays, self.domain.blocks
        for rows in self.chunks():
            moments = moments_of(self.context, self.state.at(rows), self._own_projection(rows))
            arrays.moments.filtered[_blocks_of(rows)] = rows_to_blocks(moments)
        arrays.moments.start[:] = arrays.moments.filtered
        # Every cell is nodal until it has an ansatz. The first guess is constant at the mean.
        means = np.moveaxis(np.asarray(arrays.moments.filtered[:, :, 0]), 2, 0)
        arrays.coefficients[:], arrays.nodal[:] = 0.0, 1.0
        constant = self._scheme.ansatz.closure.expanded(means)
        arrays.coefficients[:own, :, 0] = np.moveaxis(constant, 0, 2)
        # A certain state is the same in any basis. In its own, rounding would keep it from resting.
        if is_shifted := self.domain.geometry.moves and self.context.case.method.regularization > 0:
            higher = blocks_to_rows(arrays.moments.filtered[:, :, 1:])
            self._find_own_bases(~higher.any(axis=(1, 2, 3)))
        self._refit(self._scheme, self.state.registers(WHOLE_STEP))
        if is_shifted:
            self._find_own_bases()
        self.state.end_stage(WHOLE_STEP)
        arrays.moments.start[:] = arrays.moments.filtered

    def _unfiltered(self, rows: slice) -> tuple[ModalScheme, Floats]:
        """A closure of these rows' moments from before the filter, in arrays of its own."""
        blocks, count = _blocks_of(rows), (rows.stop - rows.start) // LANES
        arrays, current = self._sizes.modal_arrays(count, count), self.state.current[rows]
        arrays.moments.filtered[:] = self.arrays.moments.unfiltered[blocks]
        for name in ("coefficients", "nodal", "switches", *BASES):
            getattr(arrays, name)[:] = getattr(self.arrays, name)[blocks]
        scheme = with_arrays(self._scheme, arrays, np.zeros_like(self.events[blocks]))
        registers = Registers(
            current, current, aligned(current.shape, current.dtype), aligned((len(current),))
        )
        self._refit(scheme, registers)
        # Where only the filter keeps Galerkin's polynomial admissible, the last ansatz stands.
        if (lost := np.asarray(registers.speeds) == np.inf).any():
            registers.following[lost] = current[lost]
            lanes = lost.reshape(count, 1, 1, 1, LANES)
            np.copyto(arrays.coefficients, self.arrays.coefficients[blocks], where=lanes)
        return scheme, np.asarray(registers.following)

    def _refit(self, scheme: ModalScheme, registers: Registers) -> None:
        """Close the moments of `scheme` from its coefficients, with the current states as u*."""
        count = len(np.asarray(scheme.counts))
        everywhere, work = np.ones(count, np.int8), np.zeros_like(self.state.active.work[:count])
        activity = self.state.active.for_update._replace(
            recent=everywhere, changed=everywhere, work=work
        )
        registers.following[: count * LANES] = registers.current[: count * LANES]
        self._expand(scheme.ansatz, registers, everywhere, (0, count))
        scheme = _without_filter(scheme)._replace(refits=True)
        task = self.idle[0], WHOLE_STEP, self.idle[1], registers
        self._advance(scheme, self._solver(None), *task, activity, (0, count))

    def _cargo(self, tiles: Table) -> Cargo:
        return modal_cargo(tiles, self.arrays.coefficients, self.arrays.nodal)

    def _close_blocks(self, registers: Registers, blocks: range) -> None:
        flags = self.state.active.changed
        self._expand(self._scheme.ansatz, registers, flags, (blocks.start, blocks.stop))


def _without_filter(scheme: ModalScheme) -> ModalScheme:
    return scheme._replace(damping=scheme.damping._replace(active=False))


def _blocks_of(rows: slice) -> slice:
    return slice(rows.start // LANES, rows.stop // LANES)


def _joined(rows: Floats) -> Floats:
    """From rows x elements x n x ... to rows x (elements · n) x ...."""
    return rows.reshape(len(rows), rows.shape[1] * rows.shape[2], *rows.shape[3:])


class Galerkin(Modal):
    """The ansatz is the polynomial that has the moments, u = ūᵀφ, and takes no solve."""

    def _solver(self, stage: Stage | None) -> None:
        return None
