"""The keys of an entry that takes its values from a file."""

SOURCE_KEYS = (
    *("file", "sha256", "sheet", "member", "encoding", "separator", "header_row", "decimal", "dash"),
    *("where", "sum_over", "strata", "column", "levels"),
)
MATRIX_KEYS = ("transpose", "reciprocal", "normalize", "per_capita", "labels", "band_width")
FILE_KEYS = (*SOURCE_KEYS, "population", "combine", "split", "scale", *MATRIX_KEYS)
