"""The four model classes. They check arguments, and connect the other layers."""
