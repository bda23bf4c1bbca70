"""The live viewer. Only `page` and a running `server` need the ``view`` extra."""
