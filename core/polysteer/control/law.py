"""The control law: (plant, model, state, request) -> (move, new state)."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any, cast

from polysteer.control import alarms, disturbances, intake, sensor
from polysteer.control.aims import is_on_target, pose, without_lead
from polysteer.control.reach import Survey
from polysteer.control.reply import (
    CODES,
    Observed,
    Outcome,
    broken_limits,
    by_name,
    remark_on_disturbances,
    remark_on_inputs,
    remark_on_move,
)
from polysteer.control.request import Request
from polysteer.control.setup import Setup
from polysteer.control.state import Alarm, State
from polysteer.control.strategy import choose
from polysteer.control.task import Move, Task
from polysteer.model import Model
from polysteer.plant import Plant, Rows
from polysteer.plant.values import shaped_like
from polysteer.solve import certifies

_SOLVER_SHARE = 0.85  # of the deadline; the rest is for finishing the reply


@dataclass(slots=True)
class Decision:
    """A step's answer before it is put in the client's shapes. No `task` means no prediction."""

    status: str
    reason: str | None
    task: Task | None = None
    move: Move | None = None


class Law:
    """A plant and its model, prepared for steps. It holds caches, but no state."""

    def __init__(self, plant: Plant, model: Model | None) -> None:
        self.plant, self.model = plant, model
        self.setup = None if model is None else Setup(plant, model)
        self._traits = self.setup.traits if self.setup else ()
        self._survey = Survey()
        # Input, disturbance and the surface there: most steps start where the last one ended.
        self._last_move: tuple[list[float], list[float], list[float]] = ([], [], [])
        self._names = plant.input_names, plant.output_names, plant.disturbance_names

    def prepare(self) -> None:
        """Do the slow preparations, which may block for seconds. Steps are right without."""
        if (setup := self.setup) is not None and setup.solver is not None:
            seconds = self.plant.control.deadline_ms / 1000
            setup.solver.prepare(limits=setup.limits, sos=setup.uses_sos, seconds=seconds)

    def step(
        self,
        state: State,
        request: Request,
        *,
        deadline_ms: float | None = None,
        hold: str | None = None,
    ) -> Outcome:
        """Answer one request.

        Args:
            deadline_ms: replaces the plant's.
            hold: a reason to hold, whatever the mode.
        """
        started = perf_counter()
        if deadline_ms is None:
            deadline_ms = self.plant.control.deadline_ms
        state = self.draft(state, request.now)
        warnings: list[str] = []
        for j in request.blank:
            name = self._names[1][j]
            warnings.append(
                f"measurement {name} is null, not finite or too large to be real, and is left out"
            )
        deadline = started + _SOLVER_SHARE * deadline_ms / 1000
        decision = self.decide(state, request, deadline, hold, warnings)
        solve_ms = round(1e6 * (perf_counter() - started)) / 1000
        if decision.task is not None and decision.move is not None:
            remark_on_inputs(decision.task.setup, request.input, warnings)
            remark_on_move(decision.task, decision.move, warnings)
        cut_short = decision.task is not None and decision.task.cut_short
        if state.late or cut_short:
            alarms.note_deadline(state, missed=cut_short)
        failed = disturbances.failed(state, self.plant) if state.bad_disturbances else ()
        changes = alarms.review(state, self._traits, failed, request.now)
        reply, values = self._answer(state, request, decision)
        reply["solve_ms"] = solve_ms
        row = None
        if values["measurement"] and None in state.disturbances:
            name = self._names[2][state.disturbances.index(None)]
            warnings.append(
                f"the measurement is not stored, as disturbance {name} is not known yet; send "
                "it in a step or a timed row"
            )
        elif values["measurement"] and failed:
            warnings.append(
                f"the measurement is not stored, as the sensor of disturbance {failed[0]} has "
                "failed; if there is only no new value, leave it out of the step"
            )
        elif values["measurement"]:
            point = request.input + cast("list[float]", state.disturbances)
            row = (point, cast("list[float]", request.measurement), request.time)
        if warnings:
            reply["warnings"] = warnings
        return Outcome(reply, values, state, changes, cut_short, row)

    def observe(self, state: State, rows: Rows, now: float) -> Observed:
        """Take in live rows. Timed ones correct the offset; rows without a time do not."""
        state = self.draft(state, now)
        wild = intake.take_rows(state, self.plant, self.setup, rows, now)
        failed = disturbances.failed(state, self.plant)
        return Observed(state, wild, alarms.review(state, self._traits, failed, now))

    def watch(self, state: State, now: float) -> tuple[State, list[Alarm]]:
        """Raise the alarm `silent` if `state.silent_at` has passed. Any contact clears it."""
        if state.silent_at is None or now < state.silent_at:
            return state, []
        state = state.draft()
        return state, alarms.raise_silence(state, now)

    def decide(
        self,
        state: State,
        request: Request,
        deadline: float,
        hold: str | None,
        warnings: list[str],
    ) -> Decision:
        """Take in the request and choose the move. `state` is a draft, and is changed."""
        plant, setup = self.plant, self.setup
        disturbance: list[float] = []
        if plant.disturbances:
            given, blank = request.disturbance or (), request.blank_disturbances
            latest = disturbances.take(state, plant, setup, given, blank, warnings)
            if None in latest and setup is not None:
                name = self._names[2][latest.index(None)]
                unknown = f"disturbance {name} is not known yet; send it in a step or a timed row"
                return Decision("held", hold or unknown)
            disturbance = cast("list[float]", latest)
        if setup is None:
            return Decision("held", hold or "no model yet; send observations, or install one")
        if disturbance:
            remark_on_disturbances(setup, disturbance, warnings)

        sent, under, values = self._last_move
        before = None
        if disturbance and request.measurement and state.point:
            before = disturbances.before_change(setup, state.point, request.input, disturbance)
        if sent != request.input or under != disturbance:
            values = setup.surface.at(request.input, disturbance)
        settled = setup.settled(values)
        intake.take_step(state, setup, request, disturbance, settled, before, warnings)
        task = pose(setup, state, request, disturbance, values, deadline)
        state.steps += 1
        if reason := hold or self._reason_to_hold(state, task, request.reference):
            state.journey = None
            return Decision("held", reason, task)

        intake.note_reference(state, setup, request.reference)
        move, stalled = choose(task, state, self._survey, request.reference)
        self._last_move = (move.input, disturbance, move.values)
        if (move.violated or setup.limits_moves) and (reason := broken_limits(task, move, stalled)):
            warnings.append(reason)
            return Decision("limited", reason, task, move)
        if is_on_target(state, task, request.reference, settled):
            for track in state.tracks:
                track.sound_offset = track.offset
            return Decision("on_target", None, task, move)
        asked = without_lead(task, request.reference) if setup.settings.lead else task
        if not asked.reaches(move.values) and self._survey.is_unreachable(asked):
            return Decision("unreachable", None, task, move)
        return Decision("stalled" if stalled else "moving", None, task, move)

    def draft(self, state: State, now: float) -> State:
        """Return a copy of `state` to change, carried over to this law's model."""
        state = state.draft()
        alarms.note_contact(state, now)
        if self.setup is not None and state.basis != self.setup.fingerprint:
            intake.adopt(state, self.setup)
        return state

    def _reason_to_hold(self, state: State, task: Task, reference: list[float]) -> str | None:
        if self.plant.mode == "manual":
            return "the mode is manual"
        for j, track in enumerate(state.tracks):
            suspect = (track.wild or track.frozen or track.blanks) and task.matters(j)
            if suspect and (failure := sensor.failure(track, task.setup.traits[j], reference[j])):
                return failure
        if len(task.fixed) == len(task.input):
            return "the observations show the effect of no input; vary each on its own and refit"
        return task.setup.obstacle

    def _answer(
        self, state: State, request: Request, decision: Decision
    ) -> tuple[dict[str, Any], dict[str, dict[str, float]]]:
        inputs, outputs, measured = self._names
        task, move, status, reason = decision.task, decision.move, decision.status, decision.reason
        suggestion = {}
        if task is not None and move is not None and self.plant.mode == "shadow":
            would_give = task.predict(move.values)
            suggestion = {
                "suggested_input": shaped_like(request.input_form, move.input, inputs),
                "suggested_predicted": shaped_like(request.reference_form, would_give, outputs),
                "suggested_status": status,
            }
            move, status, reason = None, "held", "the mode is shadow"

        predicted: list[float] | list[None] = [None] * len(outputs)
        offsets, cost = [0.0] * len(outputs), None
        if task is not None:
            predicted = task.predict(move.values if move else task.values)
            offsets = task.offsets
            cost = min(move.cost if move else task.error(task.values) ** 2, 1e300)
        next_input = move.input if move else request.input
        bound = max(min(move.lower_bound, 1e300), 0.0) if move else None if cost is None else 0.0
        reply = {
            "next_input": shaped_like(request.input_form, next_input, inputs),
            "predicted": shaped_like(request.reference_form, predicted, outputs),
            "status": status,
            "code": CODES[status],
            "certified": move is not None and certifies(move.cost, move.lower_bound),
            "cost": cost,
            "lower_bound": bound,
            "method": move.method if move else "none",
            "offset": shaped_like(request.reference_form, offsets, outputs),
            "model_version": self.model.version if self.model else None,
            **suggestion,
        }
        if reason:
            reply["reason"] = reason
        values = {
            "input": by_name(inputs, request.input),
            "next_input": by_name(inputs, next_input),
            "reference": by_name(outputs, request.reference),
            "measurement": by_name(outputs, request.measurement) if request.measurement else {},
            "predicted": by_name(outputs, predicted),
            "offset": by_name(outputs, offsets),
            "disturbance": by_name(measured, state.disturbances) if measured else {},
        }
        if suggestion and decision.move is not None:
            values["suggested_input"] = by_name(inputs, decision.move.input)
        return reply, values
