"""The figure around the data: panels, colour bars, legends and text."""
