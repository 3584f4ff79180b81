"""Run files, FITS maps and tables: from what people have to what the engine takes."""
