"""Write docs/parameters.md from the parameters that the components declare.

python docs/parameter_table.py > docs/parameters.md
"""

from bldgctl.physics.envelope.parameters import FABRIC, PAPER
from bldgctl.physics.hvac import plant, thermostat
from bldgctl.physics.hvac.kinds import KINDS
from bldgctl.physics.parameters import LOGGING
from bldgctl.physics.prior import Parameter

INTRODUCTION = """# Parameters

These are all the numbers that [calibration](calibration.md) may fit. Each starts from its default, unless
`devices.yaml` or the logs say better. The source is that of the default. A row with a spread and no range has
a value for each zone, air handler or hour, which strays from 1 (or from 0, if it has a unit) by about that
much."""


def page() -> str:
    groups = {"Walls, mass, sun and gains": FABRIC, "Thermostats": thermostat.PARAMETERS}
    groups |= {
        kind.label[0].upper() + kind.label[1:]: kind.parameters for kind in KINDS.values() if kind.parameters
    }
    groups |= {"Pipes and pumps": plant.PARAMETERS, "Reading the logs": LOGGING, "`--physics paper`": PAPER}
    lines = [INTRODUCTION]
    for title, table in groups.items():
        lines += [
            "",
            f"## {title}",
            "",
            "| Name | Meaning | Default | Range | Source |",
            "|---|---|---|---|---|",
        ]
        for name, entry in table.items():
            cells = (
                ["", f"spread {entry.spread:g}", "assumed"]
                if not isinstance(entry, Parameter)
                else [
                    f"{entry.default:g} {entry.unit}".strip(),
                    f"{entry.low:g} to {entry.high:g}",
                    entry.source,
                ]
            )
            lines.append(f"| `{name}` | {entry.meaning} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
