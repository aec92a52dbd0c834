"""The run-time check of annotations, under which an int is a float, as it is for pyright."""

from beartype import BeartypeConf, beartype

checked = beartype(conf=BeartypeConf(is_pep484_tower=True))
