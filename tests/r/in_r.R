# Run by test_in_r.py, in a folder that has trial.csv. It writes what it found to found.json.
source(reticulate::import("icroc_jax.r")$FILE)
trial <- read.csv("trial.csv", na.strings = "")
stopifnot(is.integer(trial$whole), is.logical(trial$flag), is.integer(trial$right))
trial$grade <- factor(trial$grade, c("low", "middle", "high"), ordered = TRUE)
trial$factor <- factor(trial$word, c("pos", "neg"))
start <- as.Date("2020-03-01")
trial$y <- survival::Surv(trial$left, trial$right, type = "interval2")
trial$negative <- -trial$crp
trial$time <- ifelse(is.na(trial$right), trial$left, trial$right)
times <- c(12, 28)
said <- function(expression) tryCatch({ expression; "nothing" }, condition = conditionMessage)
quick <- function(formula, ...) as.data.frame(icroc_evaluate(formula, trial, times, n_resamples = 0, ...))

result <- suppressWarnings(icroc_evaluate(
  Surv(left, right, type = "interval2") ~ crp + whole + flag + word + factor + grade, trial, times, n_resamples = 200, rng = 1
))
saveRDS(result, "saved.rds")
risks <- icroc_validate(y ~ I(crp / 10), trial, 28, n_resamples = 100, report = "risks.html")
panel <- as.matrix(trial[c("crp", "whole")])
rownames(panel) <- trial$id
screened <- suppressWarnings(icroc_screen(y ~ 1, trial, times, panel[100:1, ], subject = id))
pdf("figures.pdf")
plot(result); plot(result, "auc"); plot(risks); plot(risks, "net_benefit"); plot(screened)
stopifnot(said(plot(result, marker = c("crp", "flag"), time = 12, col = 1:2, lty = "dashed", main = "Two")) == "nothing")
invisible(dev.off())

trial$seen <- !is.na(trial$right)
trial$dead <- 1 + trial$seen
kinds <- ifelse(trial$seen, ifelse(seq_len(100) %% 4 == 0, "death", "relapse"), "ongoing")
trial$state <- factor(kinds)
trial$usual <- factor(sub("ongoing", "censor", kinds))
trial$states <- survival::Surv(trial$time, trial$usual)
scans <- data.frame(id = trial$id, day = start + 7 * trial$left)[trial$left > 0, ]
trial$day <- start + 7 * trial$time
trial$levelled <- addNA(trial$grade)
span <- function(weeks, unit) as.difftime(weeks * c(weeks = 1, days = 7, secs = 604800)[[unit]], units = unit)
spans <- data.frame(id = trial$id, span = span(trial$left, "days"))[trial$left > 0, ]
trial$span <- span(trial$time, "secs")
trial$number <- seq_len(100)
trial$round <- 1e5 * trial$number
screen_of <- function(...) as.data.frame(suppressWarnings(icroc_screen(...)))
invisible(do.call(icroc_validate, list(y ~ I(crp / 10), trial, 28, n_resamples = 100, cluster = trial$id, report = "called.html")))

# The manual's examples, but for those that install a package or use intcensROC.
manual <- list2env(list(U = ifelse(trial$left == 0, trial$right, trial$left), V = trial$time, Marker = -trial$crp))
manual$Delta <- ifelse(trial$seen, 1 + (trial$left > 0), 3)
pdf(NULL)
invisible(capture.output(last <- suppressWarnings(source("manual.R", manual))))

found <- list(
  markers = as.data.frame(readRDS("saved.rds")),
  comparisons = as.data.frame(result, "comparisons"),
  bounds = as.data.frame(confint(result, "crp")),
  risk_bounds = as.data.frame(confint(risks)),
  incidence = as.data.frame(result, "incidence"),
  printed = capture.output(print(result)),
  risks = as.data.frame(risks),
  screen = as.data.frame(screened),
  panels = list(
    screen_of(y ~ crp + whole, trial, times, subject = number),
    screen_of(y ~ 1, trial[100:1, ], times, trial[c("crp", "whole")], subject = number, as_read = "panel"),
    screen_of(y ~ 1, trial, times, trial[100:1, c("crp", "whole")], subject = number),
    screen_of(y ~ 1, trial, times, trial[100:1, c("id", "crp", "whole")], subject = id),
    screen_of(y ~ 1, trial, times, `rownames<-`(panel, trial$round), subject = round)
  ),
  levelled = suppressWarnings(quick(y ~ levelled)),
  durations = list(
    quick(Surv(span(left, "weeks"), span(right, "secs"), type = "interval2") ~ crp, unit = "weeks"),
    quick(Surv(span, seen) ~ crp, unit = "weeks", subject = id, assessments = spans),
    as.data.frame(icroc_evaluate(y ~ crp, trial, span(times, "days"), unit = "weeks", n_resamples = 0))
  ),
  scheduled = lapply(list(6, span(6, "days")), function(gap) quick(Surv(span, seen) ~ crp, unit = "weeks", visit_every = gap)),
  stored = quick(y ~ crp),
  dates = quick(Surv(start + 7 * left, start + 7 * right, type = "interval2") ~ crp, origin = start, unit = "weeks"),
  assessed = quick(Surv(day, seen) ~ crp, origin = start, unit = "weeks", subject = id, assessments = scans),
  intcensroc = as.data.frame(last$value),
  reversed = quick(y ~ negative, lower_is_worse = negative),
  dotted = as.data.frame(icroc_evaluate(y ~ ., trial[c("y", "crp", "weight")], times, weights = weight, n_resamples = 0)),
  exact = list(
    quick(survival::Surv(time, dead) ~ crp, exact = TRUE),
    quick(Surv(time, factor(seen, labels = c("Alive", "Dead"))) ~ crp, exact = TRUE),
    quick(survival::Surv(time, seen)[seq_len(100)] ~ crp, exact = TRUE),
    quick(identity(survival::Surv(span, seen)) ~ crp, exact = TRUE, unit = "weeks"),
    quick(identity(survival::Surv(structure(time, units = "Week"), seen)) ~ crp, exact = TRUE)
  ),
  account = icroc_evaluate(Surv(time, dead) ~ crp, trial, times, n_resamples = 0, exact = TRUE)$text,
  competing = list(
    quick(Surv(time, usual) ~ crp, exact = TRUE, cause_of_interest = "relapse"),
    quick(states ~ crp, exact = TRUE, cause_of_interest = "relapse"),
    quick(Surv(time, state) ~ crp, exact = TRUE, cause_of_interest = "relapse", no_event = "ongoing")
  ),
  weighted = list(quick(y ~ crp, weights = weight), quick(y ~ crp, weights = "weight"), quick(y ~ crp, weights = ~weight)),
  said = list(
    warning = said(quick(y ~ whole)),
    level = said(confint(result, level = 0.9)),
    gone = said(as.data.frame(readRDS("saved.rds"), "knots")),
    no_table = said(as.data.frame(result, "nots")),
    row = said(quick(Surv(replace(left, 5, 999), replace(right, 5, 1), type = "interval2") ~ crp)),
    cluster = said(quick(y ~ crp, cluster = flag)),
    option = said(quick(y ~ crp, guided = NA)),
    unknown = said(quick(y ~ crp, gided = TRUE)),
    misspelt = said(quick(y ~ crp, weights = trial$wieght)),
    entry = said(quick(Surv(left, left + 1, !is.na(right)) ~ crp)),
    first_level = said(quick(Surv(time, state) ~ crp, cause_of_interest = "relapse")),
    stored_level = said(quick(survival::Surv(time, state)[seq_len(100)] ~ crp, cause_of_interest = "relapse")),
    minus = said(quick(y ~ crp - whole)),
    interaction = said(quick(y ~ crp + whole + crp:whole)),
    square = said(quick(y ~ crp^2)),
    sum = said(quick(y ~ crp, covariates = crp + weight)),
    subset = said(quick(y ~ crp, subset = word == "pos")),
    no_type = said(quick(Surv(left, right) ~ crp)),
    unusable = said(quick(y ~ crp, visit_every = 3)),
    unnamed = said(icroc_validate(y ~ cbind(crp / 20, crp / 10), trial, times, n_resamples = 0)),
    no_unit = said(quick(Surv(span, seen) ~ crp)),
    half_timed = said(quick(Surv(left, span(right, "days"), type = "interval2") ~ crp, unit = "weeks")),
    counted = said(icroc_screen(y ~ 1, trial, times, trial[c("crp", "whole")], subject = number + 1)),
    cause = said(quick(Surv(time, usual) ~ crp, cause = "relapse")),
    path = said(quick(y ~ crp, save = TRUE)),
    offset = said(quick(y ~ crp + offset(weight))),
    dated = said(quick(y ~ day)),
    special = said(quick(y ~ crp + cluster(id)))
  )
)
jsonlite::write_json(found, "found.json", digits = NA, auto_unbox = TRUE)
write.csv(cbind(coef(manual$made), confint(manual$made)), "coefficients.csv")
write.csv(predict(icroc_load_model("model.json"), manual$cohort, c(12, 28)), "predicted.csv", row.names = FALSE)
