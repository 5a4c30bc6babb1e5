"""Worked problems with exact answers. `mcharness list` names them."""
