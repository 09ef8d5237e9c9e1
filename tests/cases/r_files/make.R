# Makes the files in this folder, from made-up numbers. The tests read them, and do not need R.
# Run here with: Rscript make.R   (R 4.5, with data.table, tibble and bit64, in a UTF-8 locale)
days <- as.Date("2021-03-22") + 0:9
cases <- c(3L, 5L, NA, 12L, 9L, 17L, 25L, 22L, 31L, 40L)
counts <- data.frame(date = days, region = factor("São Tomé", c("Norte", "São Tomé")), cases = cases)
write.csv(counts, "counts.csv", row.names = FALSE)
saveRDS(counts, "gzip.rds")
saveRDS(counts, "bzip2.rds", compress = "bzip2")
saveRDS(counts, "xz_version_2.rds", compress = "xz", version = 2)
saveRDS(counts, "plain.rds", compress = FALSE)
saveRDS(counts, "ascii.rds", ascii = TRUE, compress = FALSE)
save(counts, file = "version_2.rda", version = 2, compress = "bzip2")
saveRDS(tibble::tibble(counts, visits = as.list(1:10)), "tibble.rds")
saveRDS(data.table::data.table(date = data.table::as.IDate(days), counts[-1], key = "date"), "data_table.rds")
saveRDS(transform(counts, region = iconv(region, "UTF-8", "latin1"), cases = bit64::as.integer64(cases)), "latin1.rds")
saveRDS(transform(counts, date = as.POSIXct(format(days), tz = "Asia/Jakarta")), "midnights.rds")
saveRDS(transform(counts, date = as.POSIXct(paste(days, "00:30"), tz = "Europe/Berlin")), "clock_times.rds")

instants <- as.numeric(as.POSIXct(paste(days, "05:00"), tz = "Asia/Jakarta"))
saveRDS(transform(counts, date = .POSIXct(instants, "")), "no_zone.rds")
saveRDS(data.frame(cases, row.names = format(days)), "row_names.rds")
saveRDS(matrix(c(cases, 1:10), 10, dimnames = list(day = format(days), c("cases", "deaths"))), "matrix.rds")
saveRDS(table(onset = rep(days[1:3], c(2, 1, 4))), "tally.rds")

types <- data.frame(
  truth = c(TRUE, NA, FALSE), whole = c(-1L, NA, 100000L), real = c(0.25, NA, 1e6), text = c("a,b", NA, "Đà Nẵng"),
  level = factor(c("z", NA, "a")), day = as.Date(c("1969-12-31", NA, "2020-02-29")), sequence = 1:3,
  large = bit64::as.integer64(c("9007199254740993", NA, "-2")), code = as.character(c(7L, NA, 12L)),
  stay = as.difftime(c(1.5, NA, 3), units = "days")
)
types$clock <- strptime(c("2021-03-28 01:30:00", NA, "2021-12-31 23:59:59"), "%F %T", tz = "UTC")
saveRDS(types, "types.rds")
write.csv(format(types, scientific = FALSE, trim = TRUE, drop0trailing = TRUE, justify = "none", na.encode = FALSE)[-10],
          "types.csv", row.names = FALSE)
saveRDS(counts[c(2, 5, 9), ], "subset.rds")

deaths <- data.frame(date = days, deaths = 0:9)
outbreak <- list(north = counts, south = transform(counts, cases = 2L * cases), source = "made up")
trend <- lm(cases ~ date, counts)
marker <- compiler::cmpfun(function() file.create("evaluated"))
delayedAssign("promise", file.create("evaluated"))
bytes <- c(a = as.raw(1), b = as.raw(2))
save(bytes, trend, marker, promise, deaths, outbreak, file = "workspace.RData", eval.promises = FALSE, compress = "xz")
crowd <- list2env(c(setNames(as.list(1:1100), paste0("x", 1:1100)), list(counts = counts)))
save(list = ls(crowd), envir = crowd, file = "crowded.RData", compress = "xz")
saveRDS(trend, "model.rds")
saveRDS(data.frame(n = 1:2e9), "two_billion_rows.rds")
