"""The types through which the stages meet: records, modes, descriptions, condition, units, errors."""
