"""What `make` returns."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, SupportsIndex

import polars as pl

from . import _arguments, _frames
from ._bridge import Message, Place, Reply, ask
from ._display import Section, Summary
from ._errors import InputError, UnknownNameError
from ._kernel import Function, Kernel, Over
from ._progress import duration
from ._tables import Tables

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Run(Mapping[str, pl.DataFrame]):
    """A pipeline that has been made: its tables by the names of its observables, and the way to its stored stages."""

    __module__ = "qcpipe"
    # A mapping would compare its frames, which has no one answer.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(
        self, place: Place, request: Message, reply: Reply, seconds: float, progress: bool, given: Tables
    ) -> None:
        """Only `qcpipe.make` makes one."""
        # The files of the frames that were given last as long as the run does.
        self._given = given
        self._place, self._request, self._progress = place, request, progress
        self._tables = {table["name"]: _frames.read(table["parts"][0]) for table in reply.tables}
        self._units = {table["name"].lower(): table["units"] for table in reply.tables}
        sections = [Section(table["name"], table["numbers"], table["parts"][1]) for table in reply.tables]
        last = reply.last
        effort = f"{last['computed']} stages computed and {last['cached']} cached, in {duration(seconds)}."
        self._summary = Summary(last["description"] or last["source"]["name"], sections, reply.warnings, effort)

    def __getitem__(self, observable: str) -> pl.DataFrame:
        for name, table in self._tables.items():
            if isinstance(observable, str) and name.lower() == observable.lower():
                return table.clone()
        hint = f'it made: {", ".join(self)}. For a stage, use run.stage("moments")'
        raise UnknownNameError(f"this run has no observable `{observable}`", hint)

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return self._summary.html()

    @property
    def warnings(self) -> list[str]:
        """All that `make` warned of. Python shows a repeated warning only once, but this has it for every run."""
        return list(self._summary.warnings)

    def units(self, name: str) -> dict[str, str]:
        """The unit of each column that has a fixed one, in an observable's table or in a stage."""
        known = self._units.get(_arguments.text("name", name).lower())
        return dict(self._stage(name, None)["units"] if known is None else known)

    def stage(self, name: str, *, of: str | None = None) -> pl.LazyFrame:
        """The stored files of a stage such as "moments", "sectors" or "mesh".

        A stage whose rows do not name their `set` gains the columns `tiling` and `key`, which tell its entries apart.
        The stages "geometry" and "sites" also gain the `density` of sites.

        Args:
            name: The stage.
            of: Only the files behind this observable.
        """
        frames = []
        for entry in self._stage(name, of)["entries"]:
            frame = pl.scan_parquet(entry["files"], glob=False, hive_partitioning=False)
            # A set gets the sweep's columns from its join with `sectors`.
            if entry["labels"] and "set" not in frame.collect_schema():
                frame = frame.with_columns(pl.lit(value).alias(column) for column, value in entry["labels"])
            frames.append(frame)
        return pl.concat(frames, how="diagonal_relaxed")

    def hamiltonian(self, *, of: str | None = None, point: SupportsIndex | None = None) -> "csr_array":
        """The Hamiltonian of a finite sample as a SciPy array. A row is site * orbitals + orbital.

        Args:
            of: The observable whose sample is meant, if they have different ones.
            point: Which of the different Hamiltonians of a sweep, counted from 0 in the sweep's order.
        """
        try:
            from scipy.sparse import csr_array
        except ImportError as error:
            raise InputError("this needs SciPy", 'install it, or read run.stage("hamiltonian")') from error
        entries = self._stage("hamiltonian", of)["entries"]
        if point is None and len(entries) > 1:
            hint = "name an observable with `of`, or pick one of a sweep with `point`"
            raise InputError(f"this run has {len(entries)} Hamiltonians", hint)
        number = 0 if point is None else _arguments.whole("point", point)
        if not -len(entries) <= number < len(entries):
            raise InputError(f"it is {number}, and this run has {len(entries)} Hamiltonian(s)", key="point")
        entry = entries[number]
        table = pl.read_parquet(entry["files"], glob=False, hive_partitioning=False)
        values = table["re"].to_numpy() + 1j * table["im"].to_numpy()
        return csr_array((values, (table["row"].to_numpy(), table["column"].to_numpy())), shape=(entry["rows"],) * 2)

    def _stage(self, name: str, of: str | None) -> Message:
        action = {"name": _arguments.text("name", name), "of": None if of is None else _arguments.text("of", of)}
        reply = ask(self._place, self._request | {"action": {"stage": action}})
        reply.warn(frames=2)
        return reply.last

    def trace(
        self,
        function: Function,
        /,
        *,
        over: Over | None = None,
        of: str | None = None,
        by: str | None = None,
        local: bool = False,
        operator: str | None = None,
        progress: bool | None = None,
    ) -> pl.DataFrame:
        """The trace of `function(H)` per site at every point of the sweep, from the stored moments.

        Args:
            function: Takes an array of energies, and gives a real number for each.
            over: Its further arguments by name, with the values that each runs over. Each becomes a column.
            of: The observable whose moments and sweep are used, if they differ between the observables.
            by: Splits the result by "sector" or "sheet", or as the moments were: by "orbital", "layer",
                "coordination", "cell" or "site".
            local: Whether each momentum gets its own row. The moments must have been made by momentum.
            operator: The name of an operator O, for the trace of O `function(H)`. An observable must have that one too.
            progress: Whether to show how far it has come. By default it is as for `make`.

        Returns:
            The sweep's columns, those of `over`, `value` and `uncertainty`.
        """
        kind = {"trace": {"by": None if by is None else _arguments.text("by", by)}}
        return self._apply(Kernel(function, ["E"], over), kind, of, local, operator, progress)

    def correlation(
        self,
        function: Function,
        /,
        *,
        over: Over | None = None,
        of: str | None = None,
        local: bool = False,
        operator: str | None = None,
        jackson: bool = False,
        progress: bool | None = None,
    ) -> pl.DataFrame:
        """The current-current tensor for a kernel of two energies, at every point of the sweep.

        It has the components that were stored: all for an observable of kind "correlation", `yx-xy` for a "chern" or
        a "hall", and `xx+yy` for an "optical".

        Args:
            function: Takes two arrays of energies E1 and E2 of one length, and gives a real number for each pair.
            jackson: Smooths the kernel to the stored order, for one with a step or a pole nearby.
            operator: The name of an operator O, which makes the first current {O, J}/2.
            over, of, local, progress: As for `trace`.

        Returns:
            The sweep's columns, those of `over`, `component`, `re`, `im` and `uncertainty`.
        """
        kind = {"correlation": {"jackson": _arguments.flag("jackson", jackson)}}
        return self._apply(Kernel(function, ["E1", "E2"], over), kind, of, local, operator, progress)

    def _apply(
        self, kernel: Kernel, kind: Message, of: str | None, local: bool, operator: str | None, progress: bool | None
    ) -> pl.DataFrame:
        action = {
            "kind": kind,
            "functions": kernel.count,
            "over": kernel.names,
            "of": None if of is None else _arguments.text("of", of),
            "local": _arguments.flag("local", local),
            "operator": None if operator is None else _arguments.text("operator", operator),
        }
        request = self._request | {"action": {"apply": action}}
        is_shown = self._progress if progress is None else _arguments.flag("progress", progress)
        try:
            reply = ask(self._place, request, progress=is_shown, answer=kernel.answer)
        except InputError as error:
            raise kernel.explain(error) from error.__cause__
        reply.warnings += kernel.warnings()
        reply.warn(frames=2)
        return kernel.label(_frames.read(reply.tables[0]["parts"][0]))
