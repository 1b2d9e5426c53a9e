use std::fmt;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use croner::Cron;
use croner::parser::CronParser;
use elements_provision::format_duration;
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::time::{Instant, sleep, sleep_until};

use elements_runtime::quantity::Span;

/// How often a sleeper looks at the wall clock, which may have been set.
const GLANCE: Duration = Duration::from_secs(30);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct ScheduleConfig {
    /// The job to run, as `ATOM.JOB`.
    job: String,
    /// A cron expression of 5, 6 or 7 fields.
    cron: Option<String>,
    /// The zone of `cron`, such as `Europe/Paris`. Default: UTC.
    time_zone: Option<String>,
    /// A fixed interval, instead of `cron`.
    every: Option<Span>,
    /// The time from the launch in which it does not fire. Default: one interval, or none.
    initial_delay: Option<Span>,
    /// Whether a run may begin while the last one is still going.
    #[serde(default)]
    overlap: bool,
}

pub(super) struct Schedule {
    pub(super) job: String,
    pub(super) overlap: bool,
    initial_delay: Option<Duration>,
    rhythm: Rhythm,
    next: Mutex<Option<SystemTime>>,
}

enum Rhythm {
    Cron(String, Box<Cron>, Tz),
    Every(Duration),
}

/// The key at fault, what is wrong, and a remedy.
type Mistake = (&'static str, String, &'static str);

impl Schedule {
    pub(super) fn new(config: ScheduleConfig) -> Result<Self, Mistake> {
        let ScheduleConfig { job, cron, time_zone, every, initial_delay, overlap } = config;
        let rhythm = match (cron, every, time_zone) {
            (Some(cron), None, zone) => {
                let zone = zone.as_deref().unwrap_or("UTC");
                let zone = zone.parse().map_err(|_| {
                    (
                        "time-zone",
                        format!("there is no zone `{zone}`"),
                        "write it like `Europe/Paris`",
                    )
                })?;
                let parsed = parse(&cron)
                    .map_err(|problem| ("cron", problem, "write it like `30 2 * * MON-FRI`"))?;
                Rhythm::Cron(cron, Box::new(parsed), zone)
            }
            (None, Some(every), None) => Rhythm::Every(every.0),
            (None, Some(_), Some(_)) => {
                return Err(("time-zone", "it has no effect on `every`".to_owned(), "remove it"));
            }
            _ => {
                return Err((
                    "job",
                    "a schedule has either `cron` or `every`".to_owned(),
                    "give it one of the two",
                ));
            }
        };
        Ok(Self {
            job,
            overlap,
            initial_delay: initial_delay.map(|span| span.0),
            rhythm,
            next: Mutex::default(),
        })
    }

    /// The firing that is being waited for.
    pub(super) fn next(&self) -> Option<SystemTime> {
        *self.next.lock()
    }

    /// Counts from now. With `is_shared`, an interval fires at its multiples since 1970, on which
    /// all hosts agree.
    pub(super) fn firings(&self, is_shared: bool) -> Firings<'_> {
        let delay = match self.rhythm {
            Rhythm::Every(period) if !is_shared => self.initial_delay.unwrap_or(period),
            _ => self.initial_delay.unwrap_or_default(),
        };
        Firings {
            schedule: self,
            is_shared,
            after: Utc::now() + delay,
            tick: Instant::now() + delay,
        }
    }
}

/// Unix counts weekdays from Sunday as 0 and Quartz from Sunday as 1. An expression with a `?`
/// can only be Quartz's.
fn parse(expression: &str) -> Result<Cron, String> {
    let parser = CronParser::builder()
        .sloppy_ranges(true)
        .alternative_weekdays(expression.contains('?'))
        .build();
    let cron = parser.parse(expression).map_err(|error| error.to_string())?;
    cron.find_next_occurrence(&Utc::now(), false).map_err(|_| "it will never fire".to_owned())?;
    Ok(cron)
}

pub(super) struct Firings<'a> {
    schedule: &'a Schedule,
    is_shared: bool,
    /// By the wall clock, the time after which the next one lies.
    after: DateTime<Utc>,
    /// For an interval that is not shared, the next one.
    tick: Instant,
}

impl Firings<'_> {
    /// Waits for the next firing, if there is one, and gives its time. Missed ones are not made up
    /// for.
    pub(super) async fn next(&mut self) -> Option<DateTime<Utc>> {
        let next = match &self.schedule.rhythm {
            Rhythm::Every(period) if self.is_shared => {
                let period = i64::try_from(period.as_millis()).ok()?.max(1);
                DateTime::from_timestamp_millis(
                    (self.after.timestamp_millis() / period + 1) * period,
                )
            }
            Rhythm::Every(period) => {
                let left = self.tick.saturating_duration_since(Instant::now());
                *self.schedule.next.lock() = Some(SystemTime::now() + left);
                sleep_until(self.tick).await;
                let late = self.tick.elapsed().as_nanos() % period.as_nanos();
                self.tick = Instant::now() + (*period - Duration::from_nanos(late as u64));
                return Some(Utc::now());
            }
            Rhythm::Cron(_, cron, zone) => {
                let next = cron.find_next_occurrence(&self.after.with_timezone(zone), false);
                next.ok().map(|next| next.to_utc())
            }
        };
        *self.schedule.next.lock() = next.map(Into::into);
        while let Ok(left) = (next? - Utc::now()).to_std() {
            sleep(left.min(GLANCE)).await;
        }
        self.after = next?.max(Utc::now());
        next
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.rhythm {
            Rhythm::Cron(text, _, zone) => write!(f, "at `{text}` in {zone}"),
            Rhythm::Every(period) => write!(f, "every {}", format_duration(*period)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The next three firings in Paris, in UTC.
    fn firings(expression: &str, after: &str) -> String {
        let (cron, after) = (
            parse(expression).unwrap(),
            after.parse::<DateTime<Utc>>().unwrap().with_timezone(&Tz::Europe__Paris),
        );
        let times = std::iter::successors(Some(after), |after| {
            cron.find_next_occurrence(after, false).ok()
        });
        times
            .skip(1)
            .take(3)
            .map(|time| time.to_utc().to_string()[8..16].to_owned())
            .collect::<Vec<_>>()
            .join(", ")
    }

    #[test]
    fn unix_and_quartz_expressions_keep_their_own_weekdays() {
        for mondays in ["0 12 * * 1", "0 0 12 * * 1", "0 0 12 ? * 2", "0 0 12 ? * MON *"] {
            assert_eq!(
                firings(mondays, "2027-02-01T00:00:00Z"),
                "01 11:00, 08 11:00, 15 11:00",
                "{mondays}"
            );
        }
        assert_eq!(
            firings("0 0/5 * * * ?", "2027-02-01T00:01:00Z"),
            "01 00:05, 01 00:10, 01 00:15"
        );
        assert!(parse("0 0 30 2 *").is_err() && parse("* * *").is_err());
    }

    #[test]
    fn a_daily_job_fires_once_on_the_days_when_the_clocks_change() {
        assert_eq!(firings("30 2 * * *", "2027-03-27T00:00:00Z"), "27 01:30, 28 01:00, 29 00:30");
        assert_eq!(firings("30 2 * * *", "2027-10-30T00:00:00Z"), "30 00:30, 31 00:30, 01 01:30");
    }
}
