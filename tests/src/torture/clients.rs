//! The load: clients that each send one request after another, and remember how it ended.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::Duration;

use parking_lot::RwLock;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::json;

use crate::{Answer, Running, eventually};

pub(super) const ACCOUNTS: i64 = 10;
pub(super) const OPENING_BALANCE: i64 = 1 << 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sample {
    Bank,
    Orders,
}

#[derive(Debug)]
pub(super) struct Sent {
    pub(super) sample: Sample,
    /// A number that no other request has: the amount, or the article.
    pub(super) mark: i64,
    pub(super) fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// With the id of its row.
    Acknowledged(i64),
    /// It was told that nothing has happened.
    Refused,
    /// It got no answer, or one that leaves the outcome open.
    Open,
}

#[derive(Default)]
pub(super) struct Load {
    /// By sample.
    urls: RwLock<[String; 2]>,
    /// How often they have been set.
    aims: AtomicUsize,
    acknowledged: [AtomicUsize; 2],
    marks: AtomicI64,
    pub(super) unknown: AtomicUsize,
    stopped: AtomicBool,
}

pub(super) struct Stop<'a>(&'a Load);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.stopped.store(true, Ordering::Release);
    }
}

impl Load {
    pub(super) fn aim_at(&self, host: &Running) {
        let mut bases = [host.url(0), host.url(1)];
        bases.sort_by_key(|base| !base.ends_with("/bank"));
        *self.urls.write() = [format!("{}/transfers", bases[0]), format!("{}/orders", bases[1])];
        self.aims.fetch_add(1, Ordering::AcqRel);
    }

    pub(super) fn stop_on_drop(&self) -> Stop<'_> {
        Stop(self)
    }

    /// Waits until both samples have acknowledged some more requests.
    pub(super) fn await_progress(&self) {
        let counts = || self.acknowledged.each_ref().map(|count| count.load(Ordering::Acquire));
        let before = counts();
        eventually("the load goes on", || {
            assert!(!self.stopped.load(Ordering::Acquire), "a client has failed");
            counts().into_iter().zip(before).all(|(now, before)| now >= before + 3)
        });
    }

    pub(super) fn client(&self, sample: Sample, has_keys: bool, seed: u64) -> Vec<Sent> {
        let _stop = self.stop_on_drop();
        let client =
            Client::builder().no_proxy().timeout(Duration::from_secs(120)).build().unwrap();
        let (mut random, mut sent) = (fastrand::Rng::with_seed(seed), Vec::new());
        while !self.stopped.load(Ordering::Acquire) {
            let mark = self.marks.fetch_add(1, Ordering::AcqRel) + 1;
            let (from, to) = (random.i64(1..=ACCOUNTS), random.i64(1..=ACCOUNTS));
            let request = || {
                let request = client.post(&self.urls.read()[sample as usize]);
                match sample {
                    Sample::Bank => request.json(&json!({"from": from, "to": to, "amount": mark})),
                    Sample::Orders => request.body(mark.to_string()),
                }
            };
            let mut fate = Fate::Open;
            if has_keys {
                eventually("a request with a key is acknowledged", || {
                    fate = self.send(sample, || request().header("idempotency-key", mark));
                    matches!(fate, Fate::Acknowledged(_))
                });
            } else {
                fate = self.send(sample, request);
            }
            sent.push(Sent { sample, mark, fate });
        }
        sent
    }

    fn send(&self, sample: Sample, request: impl Fn() -> RequestBuilder) -> Fate {
        let aims = self.aims.load(Ordering::Acquire);
        let fate = match Answer::try_to(request()) {
            Ok(answer) if answer.status == 201 => {
                self.acknowledged[sample as usize].fetch_add(1, Ordering::AcqRel);
                return Fate::Acknowledged(answer.expect(201)["id"].as_i64().unwrap());
            }
            Ok(answer) if matches!(answer.status, 503 | 504) => Fate::Refused,
            Ok(answer) => {
                assert!(answer.problem(500).contains("outcome is unknown"), "{}", answer.text);
                self.unknown.fetch_add(1, Ordering::AcqRel);
                Fate::Open
            }
            Err(_) => {
                // The port of a host that is dead may be anybody's.
                eventually("there is a new host", || self.aims.load(Ordering::Acquire) > aims);
                Fate::Open
            }
        };
        // Leaves the processor to whatever is starting.
        sleep(Duration::from_millis(20));
        fate
    }
}
