"""With precision "double" or "quad" the numbers are that arithmetic's own, judged by a measurement."""

from __future__ import annotations

import numpy as np

from quadgrg.arithmetic.interpreted import MultiplePrecision
from quadgrg.driver.nonlinear.comparison import Measured
from quadgrg.driver.nonlinear.models import Models
from quadgrg.driver.reporting import Answer
from quadgrg.methods.nonlinear.active_set import converge
from quadgrg.methods.nonlinear.model import Iterate
from quadgrg.model.monitor import Monitor
from quadgrg.model.options import QUAD_BITS, Options, Precision

_MAX_STEPS = 400


def answer_at_precision(
    measured: Measured, rough: Iterate, models: Models, options: Options, monitor: Monitor
) -> Answer:
    """``rough`` is where the double stage ended."""
    truth = measured.answer
    if options.precision is None or models.in_floats:
        return truth
    in_double = options.precision is Precision.DOUBLE
    model = models.at(models.double if in_double else MultiplePrecision(QUAD_BITS))
    arithmetic, guide = model.arithmetic, model if models.is_tiny else models.at(models.double)
    with monitor.stage(str(options.precision), arithmetic.name), arithmetic.active():
        # Quad takes the active set from the measurement, which has done the pivots that double left.
        iterate = (rough if in_double else measured.converged.iterate).moved_to(model)
        run = converge(
            iterate, guide, arithmetic.tolerance(0.9), _MAX_STEPS, monitor, lambda *_: monitor.check()
        )
        iterate = run.iterate if run and not run.is_blocked else iterate
        objective = iterate.point.objective + model.sign * arithmetic.number(models.problem.offset)
        z = np.where(truth.z == 0, arithmetic.zero, iterate.point.reduced_costs(iterate.y))
    answer = Answer(objective, iterate.values, z[model.width :], z, 0, 0)
    return answer.judged_by(truth, model.width)
