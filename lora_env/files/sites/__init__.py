"""Site files: positions as people save them.

These are refused, with the file, the row and the cause: a coordinate that is no number or out of
range; a missing or repeated id; a row of totals; two columns that could be the same coordinate; one
file in degrees and one in metres; x and y that look like degrees; devices that all lie over 200 km
from every gateway; a GeoJSON feature that is not a point; XML entities.

These get a warning: metres that may be a web map's, which stretches distances; an id that a
spreadsheet has spoiled, or that holds control characters; two gateways at one point; a column named
like a setting.
"""
