"""The engine that runs any question: grow, fit, check, caution, record, and combine."""
