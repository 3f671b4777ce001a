"""The chunk: whole backward inductions. A launch builds each factor's matrices, and one more takes
all their dates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from volkern.devices.device import Device, Floats, Launch
from volkern.executors import watch
from volkern.grids.room import Uploads, aligned
from volkern.methods.conditional_pde.matrices import Matrices
from volkern.methods.conditional_pde.sections import Steps, sections
from volkern.methods.conditional_pde.solve import Readout, Solve
from volkern.methods.conditional_pde.teams import Teams

_MOST_BUILDERS = 1024  # teams that build matrices at once: several for each multiprocessor
_COPIES_IN_A_TEAM = 5  # of its layers: themselves, two sets of parted spectra, and spare ones


def _room(device: Device) -> int:
    """The doubles that a chunk may give to matrices, and again to values: 256 MB on a CPU, and
    1 GB on a GPU. They shrink with the tiles."""
    return device.tile_floats * (2 if device.concurrent else 128)


@dataclass(frozen=True)
class Inductions:
    solves: list[Solve]

    def __call__(self, device: Device) -> list[Readout]:
        steps = [Steps(solve) for solve in self.solves]
        in_turn = sections(steps, _room(device))
        teams, uploads = Teams(self.solves, steps, concurrent=device.concurrent), Uploads(device)
        pool = aligned(device, max(section.doubles for section in in_turn))
        factors = [matrices for solve in steps for matrices in solve.factors]
        scratch = aligned(device, max(_builders(f, device) * f.scratch_doubles for f in factors))
        memory, results = aligned(device, teams.memory.size), device.xp.zeros(teams.results.size)

        def induct(stop: int) -> Floats:
            building = {"pool": pool, "stop": stop, "scratch": scratch}
            stepping = {"pool": pool, "stop": stop, "memory": memory, "results": results}
            stepping |= teams.fields(uploads)
            for number, section in enumerate(in_turn):
                for matrices, periods, starts in section.builds:
                    count = _builders(matrices, device)
                    fields = uploads.fields(matrices.fields(periods, starts)) | {"teams": count}
                    device.run(count, Launch("transfer_matrices", building | fields))
                device.run(len(teams), Launch("inductions", stepping | {"section": number}))
            return device.to_host(results)

        return teams.readouts(watch.stoppable(device, induct))


def _builders(matrices: Matrices, device: Device) -> int:
    """How many teams share out the frequencies."""
    if not device.concurrent:
        return 1
    fitting = _room(device) // 4 // matrices.scratch_doubles
    return max(min(matrices.frequencies, _MOST_BUILDERS, fitting), 1)


def chunks(solves: Iterable[Solve], device: Device) -> Iterator[Inductions]:
    """The solves in chunks: on a GPU as many at once as fit, and on a CPU one for each thread."""
    together, taken = list[Solve](), 0
    for solve in (part for whole in solves for part in _fitting(whole, device)):
        doubles = _value_doubles(solve, device) + _matrix_doubles(solve)
        if together and (not device.concurrent or taken + doubles > _room(device)):
            yield Inductions(together)
            together, taken = [], 0
        together, taken = [*together, solve], taken + doubles
    yield Inductions(together)


def _value_doubles(solve: Solve, device: Device) -> int:
    layers = sum(trade.schedule.layers for trade in solve.runs[0].trades)
    copies = _COPIES_IN_A_TEAM if device.concurrent else 1
    return copies * layers * sum(map(solve.layer_doubles, solve.runs))


def _matrix_doubles(solve: Solve) -> int:
    """About what its matrices take on one date, when each run is on a period of its own."""
    entries = sum(count**2 for count in solve.space.counts)
    return len(solve.runs) * solve.runs[0].grid.size * entries


def _fitting(solve: Solve, device: Device) -> Iterator[Solve]:
    """The solve, or if its values would not fit, parts of it with some of the trades each."""
    trades = len(solve.runs[0].trades)
    count = min(-(-_value_doubles(solve, device) // _room(device)), trades)
    for part in range(count):
        runs = [run._replace(trades=run.trades[part::count]) for run in solve.runs]
        yield solve._replace(runs=runs)
