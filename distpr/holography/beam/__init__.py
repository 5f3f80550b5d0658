"""A beam: light on a dark ground, in frames that wander and differ in exposure and background."""
