"""Results out: tables, SACC, HEALPix maps and figures. Every write is atomic."""
