//! What goes wrong.

use std::thread::sleep;
use std::time::Duration;

use super::stage::Stage;
use crate::Break;

/// Makes one fault happen, waits until all that it has stopped is running again, and names it.
pub(super) fn strike(stage: &mut Stage, random: &mut fastrand::Rng) -> &'static str {
    sleep(Duration::from_micros(random.u64(..10_000)));
    let (kind, pause) = (random.u8(..100), Duration::from_millis(random.u64(10..200)));
    let (index, cut) = (random.usize(..stage.stores.len()), random.u8(..3));
    let (store, is_delivered) = (&mut stage.stores[index], random.bool());
    let break_commit = |how| {
        store.proxy.iter().for_each(|proxy| proxy.break_at("COMMIT", how));
        store.proxy.iter().for_each(|proxy| proxy.await_break());
    };
    let silence = if is_delivered { Break::SilenceAfter } else { Break::SilenceBefore };
    match (kind, &mut store.database.server) {
        (0..50, Some(_)) => {
            break_commit([Break::CutBefore, Break::CutAfter, Break::HalfOpen][usize::from(cut)]);
            "cuts at COMMIT"
        }
        (50..56, Some(server)) => {
            break_commit(silence);
            server.restart().unwrap();
            "database restarts"
        }
        (56..66, Some(server)) => {
            server.pause(|| sleep(pause)).unwrap();
            "database pauses"
        }
        (66..76, Some(_)) => {
            break_commit(silence);
            stage.kill_host();
            "host kills"
        }
        (76..86, _) | (0..40, None) => {
            stage.kill_host();
            "host kills"
        }
        (86..89, _) => {
            stage.nats.server().restart().unwrap();
            "NATS restarts"
        }
        _ => {
            stage.host.pause(|| sleep(pause));
            "host pauses"
        }
    }
}
