"""Times to an event: hazards, pseudo-outcomes and adjusted curves. See docs/method.md."""
