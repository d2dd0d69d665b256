"""The reasons for which a value or a gradient may mislead."""
