"""The speed benchmark behind ``bsmpc bench``: each module measures one group of rows."""
