"""The names of the second release, commit 9260f30, that today's code no longer has.

This is the latest release, so the entry for a new rename or move goes here.
"""

from gateway.compat.changes import Changes, OldCall

_MODULES = {
    "gateway.connections.historian.values": "gateway.compat.stand_ins.exports",
    "gateway.connections.opcua.connection": "gateway.connections.signals.connection",
    "gateway.connections.opcua.freshness": "gateway.connections.signals.freshness",
    "gateway.connections.opcua.inspection": "gateway.connections.signals.inspection",
    "gateway.connections.opcua.limit_tags": "gateway.connections.signals.limit_tags",
    "gateway.connections.opcua.link": "gateway.connections.signals.link",
    "gateway.connections.opcua.listening": "gateway.connections.signals.listening",
    "gateway.connections.opcua.pacing": "gateway.connections.signals.pacing",
    "gateway.connections.opcua.points": "gateway.connections.signals.points",
    "gateway.connections.opcua.quality": "gateway.connections.signals.quality",
    "gateway.connections.opcua.tag_clock": "gateway.connections.signals.tag_clock",
    "gateway.control.controllers": "gateway.control.mpc.controller",
    "gateway.control.estimation.stillness": "gateway.control.estimation.freezing",
    "gateway.control.estimation.tendency": "gateway.control.estimation.linearization",
    "gateway.control.estimation.trust": "gateway.control.estimation.adaptation",
    "gateway.control.schedule.scheduler": "gateway.compat.stand_ins.control",
    "gateway.cycle.calendar.hold_alarms": "gateway.cycle.calendar.lockout_alarms",
    "gateway.cycle.calendar.holds": "gateway.cycle.calendar.lockouts",
    "gateway.cycle.record.checkpoint": "gateway.cycle.checkpoint",
    "gateway.cycle.record.journal": "gateway.cycle.journal",
    "gateway.maintenance.files.schedules": "gateway.maintenance.files.date_columns",
    "gateway.maintenance.verdicts.schedules": "gateway.maintenance.verdicts.rehearsal",
    "gateway.model.schedule": "gateway.model.situation",
}

_NAMES = {
    "gateway.connections.opcua.link": {"OpcUaLink": "SiteLink"},
    "gateway.connections.opcua.points": {
        "find_nodes": "gateway.connections.opcua.nodes.find_nodes",
        "is_writable": "gateway.connections.opcua.nodes.is_writable",
        "type_of": "gateway.connections.opcua.nodes.type_of",
    },
    "gateway.connections.opcua.quality": {
        "SERVER_HEALTH": "gateway.connections.opcua.health.SERVER_HEALTH",
        "require_health": "gateway.connections.opcua.health.require_health",
    },
    "gateway.control.controllers": {"AnyController": "Controller", "controller_for": "Controller"},
    "gateway.control.design.back_off": {"blur_of": "one_period_error"},
    "gateway.control.design.cases": {"pushes_at": "parameter_effects"},
    "gateway.control.estimation.gate": {"Gate": "InnovationGate"},
    "gateway.control.estimation.kalman": {"Hold": "InputInterval"},
    "gateway.control.estimation.stillness": {"Stillness": "FreezeDetector"},
    "gateway.control.estimation.tendency": {
        "Tendencies": "Linearizer",
        "Tendency": "Linearization",
    },
    "gateway.control.estimation.trust": {"Trust": "AdaptiveDrift"},
    "gateway.control.identification.excitation": {"answers_to": "has_feedback"},
    "gateway.control.identification.gains": {
        "true_gains": "gateway.compat.stand_ins.identification.true_gains"
    },
    "gateway.control.identification.identify": {
        "SEEN": "gateway.compat.stand_ins.identification.SEEN"
    },
    "gateway.control.identification.regression": {
        "Pair": "gateway.control.identification.source_fit.SourceFit",
        "best_sizes": "gateway.control.identification.linear.fit_coefficients",
        "covariance_of": "gateway.control.identification.linear.coefficient_covariance",
    },
    "gateway.control.identification.trial": {
        "LEAST_SAMPLES": "gateway.control.identification.sampling.LEAST_SAMPLES"
    },
    "gateway.control.mpc.caution": {"surprise_of": "prediction_error"},
    "gateway.control.mpc.controller": {
        "usual_points": "gateway.control.mpc.warm_start.usual_points"
    },
    "gateway.control.mpc.explain": {
        "explain_schedule": "gateway.compat.stand_ins.control.explain_schedule"
    },
    "gateway.control.schedule.prediction": {"Slopes": "Sensitivities"},
    "gateway.control.schedule.program": {
        "by_rank": "gateway.compat.stand_ins.control.by_rank",
        "rows_of": "constraint_rows",
    },
    "gateway.control.solver.subproblem": {"shape_of": "condensing_key"},
    "gateway.cycle.calendar.clearance": {
        "LIMIT_ALARM_EXCESS": "gateway.control.mpc.readiness.LIMIT_ALARM_EXCESS",
        "Objection": "gateway.control.mpc.readiness.Objection",
        "exposure": "gateway.compat.stand_ins.cycle.exposure",
        "idle_standby": "gateway.compat.stand_ins.cycle.idle_standby",
        "position_of": "gateway.cycle.values.position_of",
        "shortfall": "gateway.compat.stand_ins.cycle.shortfall",
    },
    "gateway.cycle.calendar.hold_alarms": {"tell_of_holds": "tell_of_lockouts"},
    "gateway.cycle.calendar.holds": {"Hold": "Lockout", "Holds": "Lockouts"},
    "gateway.cycle.calendar.maintenance": {
        "Maintenance": "gateway.compat.stand_ins.stages.Maintenance",
        "holds_for": "gateway.compat.stand_ins.cycle.holds_for",
    },
    "gateway.cycle.calendar.verdicts": {"log": "gateway.compat.stand_ins.cycle.verdicts_log"},
    "gateway.cycle.calendar.windows": {
        "Evidence": "gateway.cycle.calendar.status_rules.Evidence",
        "status_of": "gateway.cycle.calendar.status_rules.status_of",
    },
    "gateway.cycle.decide.targets": {"Target": "gateway.cycle.values.Target"},
    "gateway.cycle.estimate.estimator": {"Observation": "gateway.cycle.values.Observation"},
    "gateway.cycle.estimate.observer": {"Estimate": "gateway.cycle.values.Estimate"},
    "gateway.cycle.record.briefing": {"PlanMark": "gateway.cycle.values.PlanMark"},
    "gateway.cycle.record.checkpoint": {"past_from": "gateway.compat.stand_ins.cycle.past_from"},
    "gateway.cycle.snapshot": {
        "Pulse": "gateway.cycle.pulse.Pulse",
        "shelf_life": "gateway.cycle.pulse.shelf_life",
    },
    "gateway.cycle.write.output": {"Applied": "gateway.cycle.values.Applied"},
    "gateway.maintenance.files.columns": {
        "lacking": "gateway.compat.stand_ins.maintenance.lacking"
    },
    "gateway.maintenance.files.matching": {"Step": "gateway.maintenance.files.step.Step"},
    "gateway.maintenance.files.request": {"HALF": "gateway.compat.stand_ins.maintenance.HALF"},
    "gateway.maintenance.files.schedules": {
        "Schedules": "Pairs",
        "check_nothing_dropped": "gateway.maintenance.files.unread_columns.check_nothing_dropped",
    },
    "gateway.maintenance.files.titles": {"SCHEDULES": "DATE_PAIRS"},
    "gateway.maintenance.verdicts.rehearsal": {
        "failed": "gateway.compat.stand_ins.maintenance.failed",
        "with_limits_noted": "gateway.compat.stand_ins.maintenance.with_limits_noted",
    },
    "gateway.maintenance.verdicts.rides": {
        "Ride": "gateway.maintenance.verdicts.ride_planner.Ride"
    },
    "gateway.maintenance.verdicts.schedules": {"ScheduleRehearser": "Rehearser"},
}

_MEMBERS = {
    "gateway.control.design.design.Regime": {
        "region": "gateway.compat.stand_ins.control.marking_region"
    },
    "gateway.control.design.steady.SteadyState": {"pressures": "multipliers"},
    "gateway.control.estimation.freezing.FreezeDetector": {
        "expect": "advance",
        "frozen": "is_frozen",
        "quantum": "gateway.compat.stand_ins.control.quantum",
        "step": "gateway.compat.stand_ins.control.step",
    },
    "gateway.control.estimation.kalman.Belief": {"trust": "adaptation"},
    "gateway.control.estimation.linearization.Linearization": {
        "bearable": "credible_error",
        "effects": "sensitivities",
        "pushes": "disturbance_gains",
    },
    "gateway.control.estimation.roles.Roles": {"mismatched": "has_mismatch"},
    "gateway.control.estimation.screening.Screen": {"tendency": "linearization"},
    "gateway.control.estimation.sensor.Sensor": {
        "correction": "reset_to",
        "first": "gateway.compat.stand_ins.control.first",
        "shown": "good_value",
        "stillness": "freeze_detector",
    },
    "gateway.control.identification.back_off.BackOff": {"rooms": "first_rooms"},
    "gateway.control.identification.estimate.Estimate": {
        "without_idle_gain": "gateway.compat.stand_ins.identification.without_idle_gain"
    },
    "gateway.control.identification.regression.Regression": {
        "beside": "gateway.compat.stand_ins.identification.beside",
        "columns": "gateway.compat.stand_ins.identification.columns",
        "driven": "convolve",
        "matches": "gateway.compat.stand_ins.identification.matches",
    },
    "gateway.control.identification.regression.Solution": {
        "__getitem__": "gateway.compat.stand_ins.identification.solution_item",
    },
    "gateway.control.identification.shapes.Response": {
        "sizes": "coefficients",
        "transient": "settling_time",
    },
    "gateway.control.identification.shapes.Shape": {
        "count": "parameter_count",
        "parts": "basis",
        "timed": "timing_count",
    },
    "gateway.control.identification.source_fit.SourceFit": {
        "fitted": "gateway.compat.stand_ins.identification.fitted"
    },
    "gateway.control.identification.whitening.Whitening": {"memory": "zero"},
    "gateway.control.mpc.caution.Expectation": {"surprise": "prediction_error"},
    "gateway.control.mpc.hand_over.HandOver": {"holding_move": "standing_move"},
    "gateway.control.schedule.cost.Cost": {
        "model": "quadratic_model",
        "of_money": "from_money",
        "of_steps": "switched_costs",
    },
    "gateway.control.schedule.prediction.Predictor": {"slopes": "sensitivities"},
    "gateway.control.solver.condensing.Dynamics": {"closing": "defect_correction"},
    "gateway.control.solver.input_steps.InputSteps": {"aim_at": "update"},
    "gateway.control.solver.iterate.Condensed": {
        "bent": "cross_hessian",
        "convex": "convex_hessian",
        "pushed": "constraint_gradient",
        "steps": "input_steps",
    },
    "gateway.control.solver.kernels.PointFunctions": {"bending": "affects_derivatives"},
    "gateway.control.solver.solvers.Solvers": {"quick": "sqp", "thorough": "ipopt"},
    "gateway.control.solver.subproblem.Subproblem": {"aim_at": "update"},
    "gateway.cycle.calendar.statuses.StatusKeeper": {
        "update": "gateway.compat.stand_ins.cycle.update_statuses"
    },
    "gateway.cycle.calendar.windows.WindowTracker": {"hold_of": "lockout_of", "holds": "lockouts"},
    "gateway.cycle.record.recorder.Recorder": {
        "note_fallbacks": "gateway.compat.stand_ins.stages.note_fallbacks",
        "results": "gateway.compat.stand_ins.stages.results",
    },
    "gateway.maintenance.files.titles.Column": {"schedule": "date_pair"},
    "gateway.maintenance.verdicts.findings.Examiner": {
        "lack": "gateway.compat.stand_ins.maintenance.lack",
        "sprung_at": "from_opening",
    },
    "gateway.maintenance.verdicts.findings.Finding": {
        "costing": "gateway.compat.stand_ins.maintenance.costing"
    },
    "gateway.maintenance.verdicts.preparation.Preparer": {"for_schedule": "with_reserve"},
    "gateway.maintenance.verdicts.progress.Progress": {
        "calm": "gateway.compat.stand_ins.lost.calm",
        "nearest": "least_value",
        "since_broken": "steps_since_breach",
        "stalled": "stalled_steps",
        "target": "task",
    },
    "gateway.maintenance.verdicts.rehearsal.Rehearser": {
        "lost_anyway": "gateway.compat.stand_ins.lost.lost_anyway"
    },
    "gateway.maintenance.verdicts.results.Rehearsal": {
        "loss": "settled_loss",
        "slack": "settled_seconds",
        "stepped_until": "gateway.compat.stand_ins.lost.stepped_until",
    },
    "gateway.maintenance.verdicts.rides.RideFinder": {
        "options": "gateway.compat.stand_ins.maintenance.options"
    },
}

_ARGUMENTS = {
    "gateway.control.design.design.Regime.__init__": {"region": "stability_region"},
    "gateway.control.estimation.adaptation.AdaptiveDrift.after": {"departures": "innovations"},
    "gateway.control.estimation.disturbances.Disturbances.take": {"tendency": "model"},
    "gateway.control.estimation.freezing.FreezeDetector.advance": {"tendency": "model"},
    "gateway.control.estimation.freezing.FreezeDetector.repeat": {"unchanged": "has_old_timestamp"},
    "gateway.control.estimation.freezing.FreezeDetector.start": {"tendency": "model"},
    "gateway.control.estimation.kalman.KalmanFilter.carry": {"holds": "intervals"},
    "gateway.control.estimation.screening.Screen.first": {"before": "estimate", "hold": "interval"},
    "gateway.control.estimation.screening.Screen.sift": {"hold": "interval"},
    "gateway.control.estimation.sensor.Sensor.judge": {
        "tendency": "model",
        "unchanged": "has_old_timestamp",
    },
    "gateway.control.identification.excitation.has_feedback": {"surprises": "innovations"},
    "gateway.control.identification.linear.coefficient_covariance": {"slopes": "regressors"},
    "gateway.control.identification.linear.fit_coefficients": {"rows": "regressors"},
    "gateway.control.mpc.caution.backed_off": {"surprise": "recent_error"},
    "gateway.control.schedule.cost.Cost.quadratic_model": {"slopes": "sensitivities"},
    "gateway.control.schedule.program.constraint_rows": {"slopes": "sensitivities"},
    "gateway.control.solver.iterate.Condensed.convex_hessian": {"held": "active"},
    "gateway.control.solver.subproblem.Subproblem.condense": {"prices": "multipliers"},
    "gateway.control.solver.subproblem.condensing_key": {"bending": "affects_derivatives"},
    "gateway.cycle.calendar.lockouts.Lockouts.note_rest": {"hold": "lockout"},
    "gateway.maintenance.verdicts.preparation.Preparer.with_reserve": {"exposed": "stocks_up"},
}

_CALLS = {
    "gateway.connections.historian.times.seconds_of": OldCall(
        "gateway.compat.stand_ins.connections.seconds_of", told_by="notation"
    ),
    "gateway.connections.notify.destinations.Destination.__init__": OldCall(
        "gateway.compat.stand_ins.connections.Destination", told_by="url"
    ),
    "gateway.control.estimation.freezing.FreezeDetector.__init__": OldCall(
        "gateway.compat.stand_ins.control.new_freeze_detector"
    ),
    "gateway.control.estimation.sensor.Sensor.__init__": OldCall(
        "gateway.compat.stand_ins.control.new_sensor"
    ),
    "gateway.control.identification.selection.select": OldCall(
        "gateway.compat.stand_ins.identification.select"
    ),
    "gateway.control.identification.source_fit.SourceFit.__init__": OldCall(
        "gateway.compat.stand_ins.lost.new_pair"
    ),
    "gateway.cycle.calendar.countdown.time_left_trouble": OldCall(
        "gateway.compat.stand_ins.cycle.time_left_trouble", told_by="guarantee"
    ),
    "gateway.cycle.decide.targets.TargetSelector.__init__": OldCall(
        "gateway.compat.stand_ins.stages.TargetSelector"
    ),
    "gateway.cycle.estimate.estimator.Estimator.__init__": OldCall(
        "gateway.compat.stand_ins.stages.Estimator"
    ),
    "gateway.cycle.record.recorder.Recorder.record": OldCall(
        "gateway.compat.stand_ins.stages.record"
    ),
    "gateway.cycle.values.Observation.__init__": OldCall(
        "gateway.compat.stand_ins.stages.Observation", told_by="hindrance"
    ),
    "gateway.cycle.write.gate.Gate.__init__": OldCall("gateway.compat.stand_ins.stages.new_gate"),
    "gateway.cycle.write.output.Output.__init__": OldCall("gateway.compat.stand_ins.stages.Output"),
    "gateway.cycle.write.shedding.OrderlyShed.__init__": OldCall(
        "gateway.compat.stand_ins.stages.OrderlyShed", told_by="journal"
    ),
    "gateway.maintenance.files.matching.Matcher.__init__": OldCall(
        "gateway.compat.stand_ins.maintenance.new_matcher"
    ),
    "gateway.maintenance.files.row_times.RowTimes.__init__": OldCall(
        "gateway.compat.stand_ins.maintenance.new_row_times", told_by="notation"
    ),
    "gateway.maintenance.steering.renewal.Renewal.__init__": OldCall(
        "gateway.compat.stand_ins.maintenance.new_renewal", told_by="period"
    ),
    "gateway.maintenance.verdicts.assessor.Assessor.groups": OldCall(
        "gateway.compat.stand_ins.maintenance.groups", told_by="premises"
    ),
    "gateway.maintenance.verdicts.far_ahead.FarAhead.rehearsal": OldCall(
        "gateway.compat.stand_ins.maintenance.rehearsal"
    ),
    "gateway.maintenance.verdicts.progress.Progress.__init__": OldCall(
        "gateway.compat.stand_ins.maintenance.new_progress", told_by="may_settle"
    ),
    "gateway.maintenance.verdicts.results.Rehearsal.__init__": OldCall(
        "gateway.compat.stand_ins.maintenance.new_rehearsal", told_by="ending"
    ),
}

CHANGES = Changes(
    modules=_MODULES, names=_NAMES, members=_MEMBERS, arguments=_ARGUMENTS, calls=_CALLS
)
