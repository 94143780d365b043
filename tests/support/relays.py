"""Simulated relays on a broker. Each answers as its make's documents or source say."""

import json


class Shelly:
    """What a `Switch.Set` does to a running timer is not documented, so the test chooses."""

    def __init__(self, now, output=True):
        self.restarts_timer = self.cancels_timer = self.starts_timer = self.answers = True
        self._now, self._output, self._timer, self._commands = now, output, None, 0

    @property
    def output(self):
        if self._timer and self._now() >= sum(self._timer):
            self._output, self._timer = not self._output, None
        return self._output

    @property
    def stays_blocked(self):
        return self.output == bool(self._timer)

    def hear(self, client, body):
        call, was_on = json.loads(body), self.output
        if call["method"] == "Switch.Set":
            self.set(call["params"]["on"], call["params"].get("toggle_after"))
            result = {"was_on": was_on}
        else:
            result = {"id": 0, "output": was_on}
            if self._timer:
                result |= {"timer_started_at": self._timer[0], "timer_duration": self._timer[1]}
        answer = {"result": result} if self.answers else {"error": {"code": -105}}
        client.publish(f"{call['src']}/rpc", {"id": call["id"], **answer})

    def set(self, on, toggle_after):
        self._output = on
        if not toggle_after:
            self._timer = None if self.cancels_timer else self._timer
        elif self.starts_timer and (self.restarts_timer or not self._timer):
            # No two commands come at the same instant, even on a clock that stands still.
            self._commands += 1
            self._timer = self._now() + self._commands / 1e6, toggle_after


class Tasmota:
    def __init__(self, topic, name="POWER"):
        self.options, self.words, self.answers = set(), ["OFF", "ON"], True
        self._topic, self._name = topic, name

    def hear(self, client, command, body):
        def report(name, fields):
            client.publish(f"stat/{self._topic}/{name if 4 in self.options else 'RESULT'}", fields)

        if not self.answers:
            return
        if command.startswith("StateText"):
            report("STATETEXT", {command: self.words[int(command[-1]) - 1]})
            return
        word = self.words[body.endswith("ON")]
        report(self._name, {self._name: word})
        if 90 not in self.options:
            client.publish(f"stat/{self._topic}/{self._name}", word)
