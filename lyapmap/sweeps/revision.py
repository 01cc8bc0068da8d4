"""The revision of the numerics. A store is only ever continued by the revision that began it."""

# Raise it in any release that changes a single bit of any result: the kernels, the schedule, the classification.
ENGINE_REVISION = 5
