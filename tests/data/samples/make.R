# Writes the R and Stata 7 samples, with R's own writers: Rscript make.R
trial <- data.frame(
  id = 1:4,
  start = as.Date(c("2021-03-01", "2021-03-01", "2021-03-02", NA)),
  seen = as.POSIXct(c("2021-05-01", "2021-03-11", NA, "2021-03-01"), tz = "Europe/Berlin"),
  crp = c(1.5, NA, 999, 4),
  ill = c(TRUE, FALSE, NA, TRUE),
  grade = factor(c("high", "low", NA, "mid"), c("low", "mid", "high"), ordered = TRUE),
  arm = factor(c("b", "a", "a", "b")),
  note = c("café", NA, "x", "y"),
  flag = c(0, 1, 1, 0)
)
attr(trial$flag, "label") <- "Censoring indicator"
trial$coded <- haven::labelled_spss(c(1, 2, 9, 1), c(Alive = 1, Dead = 2), na_values = 9)
trial$nested <- list(1, "a", 1:3, NULL)
trial$y <- survival::Surv(1:4, c(0, 1, 0, 1))
saveRDS(tibble::as_tibble(trial), "tibble.rds", compress = "xz")
saveRDS(trial, "ascii.rds", ascii = TRUE, compress = FALSE)
sites <- data.frame(site = 1:2, beds = c(10, 20))
constant <- 3
save(sites, constant, trial, file = "workspace.rda", compress = "bzip2")
saveRDS(1:3, "vector.rds")
foreign::write.dta(trial[c("id", "start", "crp", "arm")], "stata7.dta", version = 7)

library(survival)
outcomes <- data.frame(crp = c(3, 1, 4, 2))
outcomes$right <- Surv(c(1 / 3, 2, 3, 4), c(1, 0, 1, 0))
outcomes$left <- Surv(1:4, c(1, 0, 1, 0), type = "left")
outcomes$interval <- Surv(c(NA, 2, 3, 4), c(1, NA, 3, 6), type = "interval2")
outcomes$counting <- Surv(c(0, 0, 0, 0), 1:4, c(1, 0, 1, 0))
outcomes$late <- Surv(c(0, 1, 0, 0), 1:4, c(1, 0, 1, 0))
outcomes$states <- Surv(1:4, factor(c("none", "relapse", "death", "relapse"), c("none", "relapse", "death")))
outcomes$until <- c(1, NA, 3, 6)
saveRDS(outcomes, "surv.rds")

spans <- data.frame(days = as.difftime(c(7, 14, 21), units = "days"), weeks = as.difftime(c(2, NA, 4), units = "weeks"))
spans$grade <- addNA(factor(c("high", NA, "low"), c("low", "high"), ordered = TRUE))
spans$outcome <- Surv(spans$days, c(1, 0, 1))
spans$labelled <- Surv(structure(1:3, units = "Month"), c(1, 0, 1))
saveRDS(spans, "difftime.rds")

# Saved in New York. as.POSIXct leaves the zone empty, and the clocks change between the two rows.
Sys.setenv(TZ = "America/New_York")
local <- data.frame(start = as.Date(c("2021-01-04", "2021-09-01")), seen = as.POSIXct(c("2021-03-29", "2021-11-24")))
local$scanned <- local$seen + c(9.2, 21.1) * 3600
local$at_nine <- local$seen + 9 * 3600
local$berlin <- .POSIXct(as.numeric(as.POSIXct(c("2021-03-29", "2021-11-24"), tz = "Europe/Berlin")), tz = "")
saveRDS(local, "no_zone.rds")
