"""From the bridge file, its monitored condition and a sample to a model that can be run."""

from dataclasses import replace

import numpy as np

from spanwatch.campaign.sampling import Sample
from spanwatch.core.bridge import Bridge, Pier
from spanwatch.core.condition import Condition
from spanwatch.core.errors import NotConfiguredError
from spanwatch.reliability.adaptation.state import pier_state
from spanwatch.reliability.corrosion import area_left
from spanwatch.reliability.draws import MEDIAN
from spanwatch.reliability.members import Column, column_of, is_double, weight_n
from spanwatch.structure import linear_model
from spanwatch.structure.frame import DECK_MASS, Beam, Frame
from spanwatch.structure.girder import girder_frame, label
from spanwatch.structure.nonlinear.model import STATIONS, FibreColumn, NonlinearModel, add_cantilever

_ELEMENTS_PER_SPAN = 4  # the deck stays elastic, and its first modes are within 1 %


def parameter_kinds(bridge: Bridge) -> dict[str, str]:
    """Return the parameters of the model that the campaign runs, with their kinds."""
    if (
        bridge.campaign.engine == "opensees"
        and bridge.model
        and (bridge.model.script or bridge.model.is_spatial)
    ):
        return {part.name: part.kind for part in linear_model(bridge).parts}
    return {**{pier.name: "stiffness" for pier in bridge.piers}, DECK_MASS: "mass"}


def present_model(bridge: Bridge, condition: Condition) -> NonlinearModel:
    """Return the user's script, the 3D girder or, without either, each pier as a column on its own."""
    damping = bridge.campaign.damping
    if bridge.model and bridge.model.script:
        return NonlinearModel(script=bridge.model.script.resolve(), damping=damping)
    described = [(pier, column) for pier in bridge.piers if (column := column_of(pier))]
    columns = {pier.name: _fibre_column(bridge, pier, column, condition) for pier, column in described}
    if bridge.model and bridge.model.is_spatial:
        frame = girder_frame(bridge, _ELEMENTS_PER_SPAN, per_column=1)
        frame.beams = [_weakened(beam, condition) if beam.member == "deck" else beam for beam in frame.beams]
        return NonlinearModel(frame, columns=columns, damping=damping)
    if not described:
        raise NotConfiguredError(
            f"{label(bridge)}: a campaign in OpenSees needs a pier with its section, a 3D model or a script;"
            " piers with stated capacities can be run with --engine takeda"
        )
    frame, loads_n = Frame(), {}
    for pier, column in described:
        section = column.section
        top = add_cantilever(frame, pier.name, pier.height_m, section, weight_n(pier) or 0.0, is_double(pier))
        loads_n[top] = section.axial_load_n
    return NonlinearModel(frame, columns=columns, loads_n=loads_n, damping=damping)


def realise(model: NonlinearModel, sample: Sample) -> NonlinearModel:
    columns = {
        pier: replace(
            column,
            sections=tuple(
                replace(
                    s,
                    concrete_mpa=s.concrete_mpa * sample.concrete,
                    bar_yield_mpa=s.bar_yield_mpa * sample.steel,
                )
                for s in column.sections
            ),
        )
        for pier, column in model.columns.items()
    }
    return replace(
        model,
        factors=sample.factors,
        columns=columns,
        support_strength=sample.support_strength,
        gap=sample.gap,
        damping=model.damping * sample.damping,
    )


def _fibre_column(bridge: Bridge, pier: Pier, column: Column, condition: Condition) -> FibreColumn:
    """Give each station the worst concrete and corrosion of the stretch that it stands for."""
    state, drawn = pier_state(bridge, pier, condition, MEDIAN), column.section
    bounds_m = pier.height_m * np.array([0, 1 / 12, 1 / 2, 11 / 12, 1])
    sections = []
    for station in range(len(STATIONS)):
        # The state of a column in double bending covers its lower half, folded.
        stretch = min(station, len(STATIONS) - 1 - station) if is_double(pier) else station
        cells = (state.edges_m[1:] > bounds_m[stretch] + 1e-9) & (
            state.edges_m[:-1] < bounds_m[stretch + 1] - 1e-9
        )
        log_strength = state.log_strength[0] - state.weakening[0, cells].max()
        rust_m = state.corrosion_m[0, cells].max()
        sections.append(
            replace(
                drawn,
                concrete_mpa=drawn.concrete_mpa * float(np.exp(log_strength)),
                bar_yield_mpa=drawn.bar_yield_mpa * state.yield_force_ratio.item(),
                longitudinal_ratio=drawn.longitudinal_ratio
                * max(float(area_left(column.bar_diameter_m, rust_m)), 0.01),
                spiral_ratio=drawn.spiral_ratio * float(area_left(column.spiral_diameter_m, rust_m)),
            )
        )
    return FibreColumn(tuple(sections), state.stiffness_ratio.item())


def _weakened(beam: Beam, condition: Condition) -> Beam:
    """Spread the flexibility of the deck's damaged segments over the element that holds them."""
    flexibility = 1.0
    for segment in condition.segments:
        if segment.member == "deck" and segment.damaged and segment.stiffness_loss:
            covered_m = max(0.0, min(segment.to_m, beam.to_m) - max(segment.from_m, beam.from_m))
            flexibility += (
                covered_m / (beam.to_m - beam.from_m) * (1 / max(1 - segment.stiffness_loss, 0.05) - 1)
            )
    section = beam.section
    moduli = section.modulus_pa / flexibility, section.shear_modulus_pa / flexibility
    return replace(beam, section=replace(section, modulus_pa=moduli[0], shear_modulus_pa=moduli[1]))
