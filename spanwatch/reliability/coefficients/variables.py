"""The responses of each kind of model, and the variables that its terms may use."""

RESPONSES = {"capacity": ("drift", "shear"), "demand": ("drift", "shear"), "strength": ("strength",)}

VARIABLES = {
    "capacity": (
        "flexural_drift",
        "plastic_drift",
        "shear_drift",
        "slip_drift",
        "mechanical_drift",
        "stockiness",
        "shear_stress",
        "confinement",
        "steel_index",
        "strength_ratio",
        "crushing_strain",
        "longitudinal_ratio",
        "axial_shear",
        "spiral_shear",
        "axial_ratio",
        "shear_use",
        "asce_shear",
    ),
    "demand": (
        "drift_estimate",
        "shear_estimate",
        "spectral_drift",
        "velocity_drift",
        "deep_soil",
        "before_yield",
        "after_yield",
        "sa_g",
        "period_s",
    ),
    "strength": ("rebound", "upv_km_s", "water_cement_percent", "age_days"),
}
