//! End-to-end tests of the Elements host.
