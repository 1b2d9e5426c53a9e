//! What keeps the provisions of one host from hurting each other.

mod account;
mod admission;
mod bucket;
mod cpu;
mod slots;

pub(crate) use self::account::{Account, Budget, Figures, LATENCY_BOUNDS, SlotClaim};
pub use self::account::{RecentFailure, Reservation};
pub(crate) use self::admission::Admission;
pub(crate) use self::bucket::Bucket;
pub(crate) use self::cpu::{Cpu, Share, within_cpu_time};
pub(crate) use self::slots::Slots;
