//! Misbehaves on request.

use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use elements_sdk::prelude::*;

#[derive(Atom)]
struct Faulty;

#[elements_sdk::hooks]
impl Faulty {
    #[get("/ok")]
    fn ok(&self) -> &'static str {
        "ok"
    }

    #[get("/count")]
    fn count(&self) -> String {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        (COUNT.fetch_add(1, Ordering::Relaxed) + 1).to_string()
    }

    #[get("/spin")]
    fn spin(&self) {
        loop {
            black_box(());
        }
    }

    #[get("/sleep")]
    fn sleep(&self) {
        std::thread::sleep(Duration::from_secs(3600));
    }

    #[get("/grow")]
    fn grow(&self) {
        loop {
            std::mem::forget(black_box(Vec::<u8>::with_capacity(4 << 20)));
        }
    }

    #[get("/recurse")]
    fn recurse(&self) -> String {
        fn descend(depth: u64) -> u64 {
            if depth == u64::MAX { 0 } else { descend(depth + 1).rotate_left(7) ^ depth }
        }
        descend(black_box(0)).to_string()
    }

    #[get("/panic")]
    fn panic(&self) {
        panic!("asked to panic");
    }
}
