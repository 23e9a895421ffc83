"""A reader for each format of file or object. Each gives rows that are not yet checked."""
