"""A plant that knows only the released protocol. It logs what it hears to the file it is given."""

import json
import sys
from pathlib import Path

POWER_KW = {"on": 3, "off": 0, "thermostat": 1.5}


def report(now: int, commands: dict[str, str]) -> None:
    wobble_k = now // 1800 % 3 / 5
    readings = {
        house: {
            "indoor_temp_c": 20.5 + wobble_k,
            "tank_temp_c": 35 + wobble_k,
            "heat_pump_kw": POWER_KW[command],
            "heat_pump_on": int(command != "off"),
            "load_kw": 0.4,
            "pv_kw": None,
        }
        for house, command in commands.items()
    }
    print(json.dumps({"time": now, "readings": readings}), flush=True)


def main(log: Path) -> None:
    lines = [sys.stdin.readline()]
    opening = json.loads(lines[0])
    report(opening["start"], {f"house-{number:02}": "off" for number in range(1, 13)})
    for step, line in enumerate(sys.stdin, start=1):
        lines.append(line)
        report(opening["start"] + step * opening["step_s"], json.loads(line)["commands"])
    with log.open("a") as file:
        file.writelines(lines)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
