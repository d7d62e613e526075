"""Makes the property tests repeatable and quick."""

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quadgrg",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quadgrg")
