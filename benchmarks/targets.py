"""The table that each benchmark prints, a row at a time."""


class Targets:
    """`exit_code` is 1 once a target has been missed."""

    def __init__(self) -> None:
        self.exit_code = 0
        print('| measure | target | measured |\n|---|---|---|', flush=True)

    def at_least(self, name: str, least: float, measured: float) -> None:
        self._row(name, f'at least {least:g}', measured, measured >= least)

    def at_most(self, name: str, most: float, measured: float) -> None:
        self._row(name, f'at most {most:g}', measured, measured <= most)

    def note(self, name: str, measured: float) -> None:
        self._row(name, '', measured, True)

    def _row(self, name: str, target: str, measured: float, met: bool) -> None:
        self.exit_code |= not met
        shown = f'{float(f"{measured:.3g}"):g}{"" if met else " MISSED"}'
        print(f'| {name} | {target} | {shown} |', flush=True)
